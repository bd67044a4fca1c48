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
// have left, under leases and the throttle.
type Carrier struct{ Sensor }

// NewCarrier returns a Carrier, which is safe for concurrent use.
func NewCarrier(db *control.DB, fleet *shards.Fleet) *Carrier {
	return &Carrier{Sensor{db: db, fleet: fleet}}
}

// Carry copies the first batch of keys at a rate. It returns how many it stored, and the keys that are left.
func (c *Carrier) Carry(ctx context.Context, state *deployment.State, rate int, keys []string) (stored int, rest []string, _ error) {
	if !state.Config.Warmup.Copy {
		return 0, nil, nil
	}
	th, err := jobs.ReadThrottle(ctx, c.db.Conn)
	if err != nil {
		return 0, keys, err
	}
	n := min(len(keys), throttle.BatchSize(th.Pace(rate)))
	t := Prefill(ctx, c.fleet, state, topology.Target, nil, keys[:n])
	if t.Err != nil || t.Leased == 0 {
		return t.Stored, keys[n:], t.Err
	}
	// Paid for afterwards, as keys that the warm-up has stored cost nothing.
	var pause time.Duration
	p := c.Sense(ctx, state, keys[:n], 0)
	err = jobs.WithThrottle(ctx, c.db, func(_ control.Conn, th *throttle.Throttle) error {
		if th.Slow(p); th.Pace(rate) > 0 {
			th.Book(t.Leased, th.Pace(rate))
			pause = th.Next.Sub(th.Now)
		}
		return nil
	})
	if err == nil && !loop.Sleep(ctx, pause) {
		err = ctx.Err()
	}
	return t.Stored, keys[n:], err
}
