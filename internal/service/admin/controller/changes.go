package controller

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

// Record writes down who asks for a change, runs do if that has worked, and writes down what do says of the outcome.
func (c *Controller) Record(ctx context.Context, caller, route, request string, do func() (outcome string)) error {
	var id int64
	if err := c.db.Tx(ctx, func(tx control.Conn) error {
		return tx.QueryRow(ctx, `INSERT INTO stoker.changes (caller, route, request) VALUES ($1, $2, $3) RETURNING id`, storable(caller), route, storable(request)).Scan(&id)
	}); err != nil {
		return fmt.Errorf("record the change: %w", err)
	}
	outcome := storable(do())
	c.log.Info("a change was asked for", "caller", caller, "route", route, "request", storable(request), "outcome", outcome)
	// The log has it in any case, and a teardown takes the table along.
	_, _ = c.db.Write(context.WithoutCancel(ctx), `UPDATE stoker.changes SET outcome = $2 WHERE id = $1`, id, outcome)
	return nil
}

func storable(text string) string {
	return strings.ToValidUTF8(strings.Map(func(r rune) rune { return max(r, ' ') }, fmt.Sprintf("%.500s", text)), "?")
}

// Changes returns up to limit changes, newest first, from before an id if that is not 0.
func (c *Controller) Changes(ctx context.Context, before int64, limit int) ([]Change, error) {
	return control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[Change], `
		SELECT id, at, caller, route, request, outcome FROM stoker.changes WHERE $1::bigint = 0 OR id < $1 ORDER BY id DESC LIMIT $2`, before, limit)
}
