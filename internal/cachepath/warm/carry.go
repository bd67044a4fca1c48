package warm

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Carrier copies keys from their source to their target, with the time that they
// have left. It books its turns on the same throttle as the warm-up workers.
type Carrier struct {
	db     *control.DB
	fleet  *shards.Fleet
	sensor *Sensor
}

// NewCarrier returns a Carrier, which is safe for concurrent use.
func NewCarrier(db *control.DB, fleet *shards.Fleet) *Carrier {
	return &Carrier{db: db, fleet: fleet, sensor: NewSensor(db, fleet)}
}

// Carry copies the first batch of keys at a rate. It returns how many it stored, and the keys that are left.
// If the configuration forbids copying, none are left.
func (c *Carrier) Carry(ctx context.Context, state *deployment.State, rate int, keys []string) (stored int, rest []string, _ error) {
	if !state.Config.Warmup.Copy {
		return 0, nil, nil
	}

	limit, err := jobs.ReadThrottle(ctx, c.db.Conn)
	if err != nil {
		return 0, keys, err
	}
	size := min(len(keys), throttle.BatchSize(limit.Pace(rate)))
	batch := keys[:size]
	rest = keys[size:]

	tally := Prefill(ctx, c.fleet, state, topology.Target, nil, batch)
	if tally.Err != nil || tally.Leased == 0 {
		return tally.Stored, rest, tally.Err
	}

	// The batch is paid for afterwards, so that keys which the target has already cost nothing.
	pressure := c.sensor.Sense(ctx, state, batch, 0)
	return tally.Stored, rest, c.payFor(ctx, tally.Leased, rate, pressure)
}

// payFor books a turn for keys that have been copied, and waits until it is over.
func (c *Carrier) payFor(ctx context.Context, keys, rate int, pressure throttle.Pressure) error {
	var pause time.Duration
	err := jobs.WithThrottle(ctx, c.db, func(_ control.Conn, t *throttle.Throttle) error {
		t.Slow(pressure)
		pause = t.PayFor(keys, t.Pace(rate))
		return nil
	})
	if err != nil {
		return err
	}

	if !loop.Sleep(ctx, pause) {
		return ctx.Err()
	}
	return nil
}
