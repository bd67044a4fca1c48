// Package episodes reads and writes stoker.episodes, which has for each shard what
// the alerts have said of its memory, and which server it was when last trusted.
package episodes

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Read returns every episode, by the id of its shard.
func Read(ctx context.Context, c control.Conn) (map[string]health.Episode, error) {
	stored, err := control.Collect(ctx, c, pgx.RowToStructByPos[health.Episode], `
		SELECT shard_id, percent, evicted, evicted_at, run_id FROM stoker.episodes`)
	if err != nil {
		return nil, err
	}
	byShard := map[string]health.Episode{}
	for _, e := range stored {
		byShard[e.Shard] = e
	}
	return byShard, nil
}

// Replace stores after, unless the shard's episode is no longer before. Of two leaders that
// have seen the same change, only one is therefore told that it has replaced it.
func Replace(ctx context.Context, c control.Conn, before, after health.Episode) (replaced bool, err error) {
	changed, err := c.Exec(ctx, `
		INSERT INTO stoker.episodes AS e VALUES ($1, $2, $3, $4, $7) ON CONFLICT (shard_id) DO UPDATE
		SET percent = $2, evicted = $3, evicted_at = $4, run_id = $7 WHERE e.percent = $5 AND e.evicted = $6`,
		after.Shard, after.Percent, after.Evicted, after.EvictedAt, before.Percent, before.Evicted, after.RunID)
	return changed == 1, err
}
