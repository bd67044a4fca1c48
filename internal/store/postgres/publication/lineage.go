package publication

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Lineage returns a table and those that it is a partition of, ending with the
// root. It finds the table by oid, or by name if oid is 0, and returns nothing if it is gone.
func Lineage(ctx context.Context, c control.Conn, oid uint32, name family.Table) ([]family.Table, error) {
	return control.Collect(ctx, c.App(), pgx.RowToStructByPos[family.Table], `
		WITH RECURSIVE up (oid, depth) AS (
			SELECT coalesce(nullif($1::oid, 0), to_regclass(format('%I.%I', $2::text, $3::text))), 0
			UNION ALL SELECT inhparent, depth + 1 FROM pg_inherits JOIN up ON inhrelid = up.oid)
		SELECT n.nspname::text, c.relname::text
		FROM up JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY depth`,
		oid, name.Schema, name.Name)
}
