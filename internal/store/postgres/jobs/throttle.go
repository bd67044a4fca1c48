package jobs

import (
	"context"

	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// lockClause says how the throttle's one row is locked as it is read.
type lockClause string

const (
	unlocked lockClause = ""
	locked   lockClause = "FOR UPDATE"
	// lockedWithoutDiskWait also lets the transaction commit before its WAL is written to disk.
	lockedWithoutDiskWait lockClause = ", set_config('synchronous_commit', 'off', true) FOR UPDATE OF throttle"
)

func readThrottle(ctx context.Context, c control.Conn, lock lockClause) (throttle.Throttle, error) {
	// The outer SELECT reads the clock only once the inner one has the lock.
	query := `SELECT next_at, slowed_to, slowed_at, reason, clock_timestamp() ` +
		`FROM (SELECT * FROM stoker.throttle ` + string(lock) + `) t`

	var t throttle.Throttle
	err := c.QueryRow(ctx, query).Scan(&t.Next, &t.SlowedTo, &t.SlowedAt, &t.Reason, &t.Now)
	t.Mend()
	return t, err
}

// ReadThrottle returns the throttle without locking it.
func ReadThrottle(ctx context.Context, c control.Conn) (throttle.Throttle, error) {
	return readThrottle(ctx, c, unlocked)
}

// WithThrottle runs do in a transaction that has locked the throttle, and stores what do changes in it.
// The commit does not wait for the disk: what a crash of Postgres undoes is only done again.
func WithThrottle(ctx context.Context, db *control.DB, do func(control.Conn, *throttle.Throttle) error) error {
	return db.Tx(ctx, func(c control.Conn) error {
		before, err := readThrottle(ctx, c, lockedWithoutDiskWait)
		if err != nil {
			return err
		}

		after := before
		if err := do(c, &after); err != nil {
			return err
		}
		if after == before {
			return nil
		}

		_, err = c.Exec(ctx, `UPDATE stoker.throttle SET next_at = $1, slowed_to = $2, slowed_at = $3, reason = $4`,
			after.Next, after.SlowedTo, after.SlowedAt, after.Reason)
		return err
	})
}

// Slowdown returns the share of its rate that a warm-up may use now, and why if that is less than 1.
func Slowdown(ctx context.Context, c control.Conn) (share float64, reason string, err error) {
	t, err := ReadThrottle(ctx, c)
	if err != nil {
		return 1, "", err
	}
	share, reason = t.Slowdown()
	return share, reason, nil
}

// Connections returns how many connections Postgres has, and how many it allows roles other than superusers.
func Connections(ctx context.Context, c control.Conn) (used, limit int, err error) {
	err = c.QueryRow(ctx, `
		SELECT current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int,
			sum(numbackends)::int
		FROM pg_stat_database`).Scan(&limit, &used)
	return used, limit, err
}
