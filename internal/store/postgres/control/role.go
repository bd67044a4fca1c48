package control

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
)

// Role is a job that one process does at a time.
type Role string

// The roles.
const (
	Leader   Role = "leader"
	Capturer Role = "capturer" // of Debezium's topics; otherwise the slot decides
)

// roleTTL is how long a role stays taken unless it is renewed.
const roleTTL = 4 * time.Second

// isTaken is an SQL condition on a role. One that ends later than any renewal could make it is from before a step of the clock.
const isTaken = `expires_at BETWEEN clock_timestamp() AND clock_timestamp() + interval '8 s'`

// holderPrefix begins the id of each process that knows this release's format. The first release has none.
var holderPrefix = fmt.Sprintf("v%d-", config.Format)

// NewHolder returns an id under which a process can take roles.
func NewHolder() string { return holderPrefix + rand.Text() }

// RolesOfFirstRelease returns the roles that a process of the first release has.
func (c Conn) RolesOfFirstRelease(ctx context.Context) ([]Role, error) {
	const taken = `SELECT role FROM stoker.roles WHERE ` + isTaken + ` AND holder NOT LIKE 'v%' ORDER BY role`
	return Collect(ctx, c, pgx.RowTo[Role], taken)
}

// TakeRole takes or renews a role for 4 seconds, and reports whether the process has it.
// A frozen process loses its role, though it would keep a session's lock.
func (db *DB) TakeRole(ctx context.Context, role Role, process string) (bool, error) {
	changed, err := db.Write(ctx, `
		UPDATE stoker.roles SET holder = $2, expires_at = clock_timestamp() + $3::bigint * interval '1 ms'
		WHERE role = $1 AND (holder = $2 OR NOT `+isTaken+`)`, string(role), process, roleTTL.Milliseconds())
	return err == nil && changed == 1, err
}

// Resign gives a role up at shutdown. If that fails, the role expires.
func (db *DB) Resign(ctx context.Context, role Role, process string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = db.Write(ctx, `UPDATE stoker.roles SET expires_at = '-infinity' WHERE role = $1 AND holder = $2`, string(role), process)
}

// RoleTaken reports whether some process has the role.
func (c Conn) RoleTaken(ctx context.Context, role Role) (taken bool, err error) {
	err = c.QueryRow(ctx, `SELECT `+isTaken+` FROM stoker.roles WHERE role = $1`, string(role)).Scan(&taken)
	return taken, err
}
