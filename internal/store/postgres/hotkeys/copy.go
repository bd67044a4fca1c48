package hotkeys

import (
	"context"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The table is unlogged, so a crash or a failover empties it just when it is needed. Its top therefore has a logged copy,
// of at most copiedKeys and copiedBytes.
const (
	copiedKeys  = 100_000
	copiedBytes = 4 << 20
)

// Restore adds the copy to the table, once for each start of Postgres.
func Restore(ctx context.Context, db *control.DB) error {
	_, err := db.Write(ctx, `
		WITH copy AS (
			UPDATE stoker.hot_keys_copy SET server_started = pg_postmaster_start_time()
			WHERE server_started <> pg_postmaster_start_time() RETURNING keys, positions, scores)
		INSERT INTO stoker.hot_keys SELECT u.* FROM copy, unnest(keys, positions, scores) AS u (key, position, score)
		ORDER BY key COLLATE "C" ON CONFLICT DO NOTHING`)
	return err
}

// Copy writes the copy anew if the table has grown by a fiftieth, or if it is 15 minutes old and keys have been read since.
// That bounds the WAL which it costs. It comes after Restore, and does nothing if Postgres has started since that.
func Copy(ctx context.Context, db *control.DB) error {
	_, err := db.Write(ctx, `
		WITH present AS (SELECT count(*) AS counted FROM (SELECT FROM stoker.hot_keys LIMIT $1) t)
		INSERT INTO stoker.hot_keys_copy (keys, positions, scores, counted, saved_at, server_started)
		SELECT array_agg(key), array_agg(position), array_agg(score), (SELECT counted FROM present), now(), pg_postmaster_start_time()
		FROM (SELECT *, sum(octet_length(key)) OVER (ORDER BY score DESC, key) AS bytes
			FROM (SELECT * FROM stoker.hot_keys ORDER BY score DESC LIMIT $1) top) ranked
		WHERE bytes <= $2 AND coalesce((
			SELECT server_started = pg_postmaster_start_time() AND (
				50 * present.counted > 51 * old.counted
				OR saved_at NOT BETWEEN now() - interval '15 minutes' AND now()
					AND (SELECT max(score) FROM stoker.hot_keys) > (SELECT max(s) FROM unnest(scores) s))
			FROM stoker.hot_keys_copy old, present), true)
		HAVING count(*) > 0
		ON CONFLICT (only_row) DO UPDATE SET keys = excluded.keys, positions = excluded.positions, scores = excluded.scores,
			counted = excluded.counted, saved_at = excluded.saved_at`, copiedKeys, copiedBytes)
	return err
}
