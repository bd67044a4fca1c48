// Package changelog reads and writes stoker.changes, the record of who asked the admin API to change what.
//
// A change is written down before it is made, and its outcome afterwards.
package changelog

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Change is a request that was meant to change something.
type Change struct {
	ID     int64     `json:"id"`
	At     time.Time `json:"at"`
	Caller string    `json:"caller"`
	Route  string    `json:"route"`
	// Request is what was asked for, without any part that could be a secret.
	Request string `json:"request"`
	// Outcome is empty while it runs, or if the service died meanwhile.
	Outcome string `json:"outcome"`
}

// Begin records a request, and returns its id for End.
func Begin(ctx context.Context, db *control.DB, caller, route, request string) (int64, error) {
	var id int64
	err := db.Tx(ctx, func(tx control.Conn) error {
		return tx.QueryRow(ctx, `INSERT INTO stoker.changes (caller, route, request) VALUES ($1, $2, $3) RETURNING id`,
			Storable(caller), route, Storable(request)).Scan(&id)
	})
	return id, err
}

// End records the outcome of a request.
func End(ctx context.Context, db *control.DB, id int64, outcome string) error {
	_, err := db.Write(ctx, `UPDATE stoker.changes SET outcome = $2 WHERE id = $1`, id, Storable(outcome))
	return err
}

// List returns up to limit changes, newest first, from before an id if that is not 0.
func List(ctx context.Context, c control.Conn, before int64, limit int) ([]Change, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Change], `
		SELECT id, at, caller, route, request, outcome FROM stoker.changes
		WHERE $1::bigint = 0 OR id < $1 ORDER BY id DESC LIMIT $2`, before, limit)
}

// Storable returns a caller's text as it is recorded: 500 characters at most, in valid UTF-8, with spaces for control characters.
func Storable(text string) string {
	short := fmt.Sprintf("%.500s", text)
	printable := strings.Map(func(r rune) rune { return max(r, ' ') }, short)
	return strings.ToValidUTF8(printable, "?")
}
