package admindb

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/pkg/ring"
)

// CountHotKeys returns how many recorded hot keys lie in each range, in the order of the ranges.
func CountHotKeys(ctx context.Context, c control.Conn, ranges []ring.Range) ([]int64, error) {
	first, last := hotkeys.Bounds(ranges)
	return control.Collect(ctx, c, pgx.RowTo[int64], `
		SELECT (SELECT count(*) FROM stoker.hot_keys WHERE position BETWEEN r.first AND r.last)
		FROM unnest($1::bigint[], $2::bigint[]) WITH ORDINALITY AS r (first, last, n) ORDER BY n`, first, last)
}

// ForgetHotKeys deletes every recorded hot key.
func ForgetHotKeys(ctx context.Context, c control.Conn) error {
	_, err := c.Exec(ctx, `WITH copy AS (DELETE FROM stoker.hot_keys_copy) DELETE FROM stoker.hot_keys`)
	return err
}
