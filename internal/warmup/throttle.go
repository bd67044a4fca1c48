package warmup

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/control"
)

const chunkKeys = 500

// batchSize is a tenth of a second's keys, so that a low rate is not one of bursts.
func batchSize(rate int) int {
	if rate == 0 {
		return chunkKeys
	}
	return min(max(rate/10, 1), chunkKeys)
}

// throttle is the whole fleet's limit on the rate, by Postgres's clock.
type throttle struct{ now, next time.Time }

// book reserves time for n keys and returns how long to wait before starting on
// them. Time that went unused is not saved up.
func (t *throttle) book(n, rate int) (wait time.Duration) {
	if rate == 0 {
		return 0
	}
	wait = max(0, t.next.Sub(t.now))
	t.next = t.now.Add(wait + time.Duration(n)*time.Second/time.Duration(rate))
	return wait
}

// withThrottle runs do in a transaction that excludes every other on the throttle.
func withThrottle(ctx context.Context, db *control.DB, do func(control.Conn, *throttle) error) error {
	return db.Tx(ctx, func(c control.Conn) error {
		var t throttle
		// The outer SELECT reads the clock once the lock is held.
		err := c.QueryRow(ctx, `SELECT next_at, clock_timestamp() FROM (SELECT next_at FROM stoker.throttle FOR UPDATE) t`).Scan(&t.next, &t.now)
		if err != nil {
			return err
		}
		before := t.next
		if err = do(c, &t); err == nil && !t.next.Equal(before) {
			_, err = c.Exec(ctx, `UPDATE stoker.throttle SET next_at = $1`, t.next)
		}
		return err
	})
}
