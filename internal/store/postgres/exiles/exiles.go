// Package exiles reads and writes stoker.exiles, which remembers the shards that the leader has forced out.
//
// A row stays after its shard has returned, so that a shard which keeps failing collects strikes.
package exiles

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Out returns the exiles that are not in state's ring, ordered by id.
func Out(ctx context.Context, c control.Conn, state *deployment.State) ([]health.Exile, error) {
	all, err := control.Collect(ctx, c, pgx.RowToStructByPos[health.Exile], `
		SELECT id, addr, weight, strikes FROM stoker.exiles ORDER BY id`)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(all, func(e health.Exile) bool { return state.Target.Ring.Has(e.ID) }), nil
}

// Add records that a shard has been forced out. Within an hour of the last time, that is a further strike.
func Add(ctx context.Context, c control.Conn, s move.Shard) error {
	_, err := c.Exec(ctx, `
		INSERT INTO stoker.exiles AS e (id, addr, weight) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE
		SET addr = $2, weight = $3, forced_at = now(),
			strikes = CASE WHEN e.forced_at > now() - interval '1 hour' THEN e.strikes + 1 ELSE 1 END`,
		s.ID, s.Addr, s.Weight)
	return err
}

// Forget gives up the exiles that r removes, or whose servers it gives to other ids.
func Forget(ctx context.Context, c control.Conn, r move.Request) error {
	var addrs []string
	for _, s := range r.Shards {
		addrs = append(addrs, s.Addr)
	}
	_, err := c.Exec(ctx, `DELETE FROM stoker.exiles WHERE CASE WHEN id = ANY($1) THEN $3 ELSE addr = ANY($2) AND $4 END`,
		r.IDs(), addrs, r.Kind == move.Remove, r.Joins())
	return err
}
