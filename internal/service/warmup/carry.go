package warmup

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Carrier copies keys from their source to their target, with the time that they
// have left, under leases and the throttle.
type Carrier struct{ sensor }

// NewCarrier returns a Carrier, which is safe for concurrent use.
func NewCarrier(db *control.DB, fleet *shards.Fleet) *Carrier {
	return &Carrier{sensor{db: db, fleet: fleet}}
}

// Carry copies the first batch of keys at a rate. It returns how many it stored, and the keys that are left.
func (c *Carrier) Carry(ctx context.Context, state *deployment.State, rate int, keys []string) (stored int, rest []string, _ error) {
	if !state.Config.Warmup.Copy {
		return 0, nil, nil
	}
	th, err := readThrottle(ctx, c.db.Conn, "")
	if err != nil {
		return 0, keys, err
	}
	n := min(len(keys), batchSize(th.pace(rate)))
	t := prefill(ctx, c.fleet, state, topology.Target, nil, keys[:n])
	if t.err != nil || t.leased == 0 {
		return t.stored, keys[n:], t.err
	}
	// Paid for afterwards, as keys that the warm-up has stored cost nothing.
	var pause time.Duration
	p := c.sense(ctx, state, keys[:n], 0)
	err = withThrottle(ctx, c.db, func(_ control.Conn, th *throttle) error {
		if th.slow(p); th.pace(rate) > 0 {
			th.book(t.leased, th.pace(rate))
			pause = th.next.Sub(th.now)
		}
		return nil
	})
	if err == nil && !loop.Sleep(ctx, pause) {
		err = ctx.Err()
	}
	return t.stored, keys[n:], err
}
