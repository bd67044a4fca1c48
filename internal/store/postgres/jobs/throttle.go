package jobs

import (
	"context"

	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

func readThrottle(ctx context.Context, c control.Conn, lock string) (t throttle.Throttle, err error) {
	// The outer SELECT reads the clock once the lock is held.
	err = c.QueryRow(ctx, `SELECT next_at, slowed_to, slowed_at, reason, clock_timestamp() FROM (SELECT * FROM stoker.throttle `+lock+`) t`).
		Scan(&t.Next, &t.SlowedTo, &t.SlowedAt, &t.Reason, &t.Now)
	return t, err
}

// WithThrottle runs do in a transaction that excludes every other on the throttle.
// It does not wait for the disk: what a crash of Postgres undoes is only done again.
func WithThrottle(ctx context.Context, db *control.DB, do func(control.Conn, *throttle.Throttle) error) error {
	return db.Tx(ctx, func(c control.Conn) error {
		t, err := readThrottle(ctx, c, ", set_config('synchronous_commit', 'off', true) FOR UPDATE OF throttle")
		if err != nil {
			return err
		}
		before := t
		if err = do(c, &t); err == nil && t != before {
			_, err = c.Exec(ctx, `UPDATE stoker.throttle SET next_at = $1, slowed_to = $2, slowed_at = $3, reason = $4`, t.Next, t.SlowedTo, t.SlowedAt, t.Reason)
		}
		return err
	})
}

// Slowdown returns the share of its rate that a warm-up may use now, and why if that is less than 1.
func Slowdown(ctx context.Context, c control.Conn) (share float64, reason string, err error) {
	t, err := readThrottle(ctx, c, "")
	if err != nil || t.Share() == 1 {
		return 1, "", err
	}
	return t.Share(), t.Reason, nil
}

// ReadThrottle returns the throttle without locking it.
func ReadThrottle(ctx context.Context, c control.Conn) (throttle.Throttle, error) {
	return readThrottle(ctx, c, "")
}
