package control

import (
	"context"
	"time"
)

// Role is a job that one process does at a time.
type Role string

// The roles.
const (
	Leader   Role = "leader"
	Capturer Role = "capturer" // of Debezium's topics; otherwise the slot decides
)

const roleTTL = 4 * time.Second

// TakeRole takes or renews the lease on a role, for 4 seconds. Unlike a session's lock, a frozen process loses it.
func (db *DB) TakeRole(ctx context.Context, role Role, holder string) (bool, error) {
	changed, err := db.Write(ctx, `
		UPDATE stoker.roles SET holder = $2, expires_at = clock_timestamp() + $3::bigint * interval '1 ms'
		WHERE role = $1 AND (holder = $2 OR expires_at < clock_timestamp())`, string(role), holder, roleTTL.Milliseconds())
	return err == nil && changed == 1, err
}

// Resign gives a role up at shutdown. If that fails, the lease expires.
func (db *DB) Resign(ctx context.Context, role Role, holder string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = db.Write(ctx, `UPDATE stoker.roles SET expires_at = '-infinity' WHERE role = $1 AND holder = $2`, string(role), holder)
}

// RoleTaken reports whether some process has the role.
func (c Conn) RoleTaken(ctx context.Context, role Role) (held bool, err error) {
	err = c.QueryRow(ctx, `SELECT expires_at > clock_timestamp() FROM stoker.roles WHERE role = $1`, string(role)).Scan(&held)
	return held, err
}
