package hotkeys

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/ring"
)

// InRanges is a FROM clause for the hot keys, as h, in the ranges whose Bounds are $1 and $2.
const InRanges = `unnest($1::bigint[], $2::bigint[]) AS r (first, last) ` +
	`JOIN stoker.hot_keys h ON h.position BETWEEN r.first AND r.last`

// Bounds returns the arguments for InRanges.
func Bounds(ranges []ring.Range) (first, last []int64) {
	for _, r := range ranges {
		first = append(first, int64(r.First))
		last = append(last, int64(r.Last))
	}
	return first, last
}

// Prune forgets the coldest keys beyond limit, and those worth less than one read two days ago.
func Prune(ctx context.Context, db *control.DB, limit int) error {
	return db.LongTx(ctx, 5*time.Minute, func(c control.Conn) error {
		// Locked rows are being written, and waiting for them could deadlock with a client.
		_, err := c.Exec(ctx, `
			DELETE FROM stoker.hot_keys WHERE key IN (
				SELECT key FROM stoker.hot_keys WHERE score < extract(epoch FROM now())::float8 / 3600 - 48 FOR UPDATE SKIP LOCKED)`)
		if err != nil {
			return err
		}
		return pruneExcess(ctx, c, limit)
	})
}

func pruneExcess(ctx context.Context, conn control.Conn, limit int) error {
	var excess int64
	if err := conn.QueryRow(ctx, `SELECT count(*) - $1 FROM stoker.hot_keys`, limit).Scan(&excess); err != nil {
		return err
	}
	if excess <= 0 {
		return nil
	}

	_, err := conn.Exec(ctx, `
		DELETE FROM stoker.hot_keys WHERE key IN (
			SELECT key FROM stoker.hot_keys ORDER BY score LIMIT $1 FOR UPDATE SKIP LOCKED)`, excess)
	if err != nil {
		return err
	}

	// Save goes by the planner's estimate of the table's size.
	_, err = conn.Exec(ctx, `ANALYZE stoker.hot_keys`)
	return err
}

// Top returns the n hottest keys that begin with prefix and that match accepts, out of the 4n hottest that begin with it.
func Top(ctx context.Context, c control.Conn, prefix string, n int, match func(key string) bool) ([]string, error) {
	keys, err := control.Collect(ctx, c, pgx.RowTo[string], `
		SELECT key FROM stoker.hot_keys WHERE key >= $1 AND starts_with(key, $1) ORDER BY score DESC LIMIT $2`, prefix, 4*n)
	keys = slices.DeleteFunc(keys, func(key string) bool { return !match(key) })
	return keys[:min(len(keys), n)], err
}

// Any reports whether some hot key begins with prefix.
func Any(ctx context.Context, c control.Conn, prefix string) (found bool, err error) {
	err = c.QueryRow(ctx, `SELECT coalesce(starts_with(min(key), $1), false) FROM stoker.hot_keys WHERE key >= $1`, prefix).Scan(&found)
	return found, err
}
