package publication

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Tables returns the tables that the families have rules for, each once.
func Tables(families []*family.Family) []family.Table {
	var tables []family.Table
	for _, f := range families {
		for _, rule := range f.Rules {
			if !slices.Contains(tables, rule.Table) {
				tables = append(tables, rule.Table)
			}
		}
	}
	return tables
}

// Lineage returns a table and those that it is a partition of, ending with the
// root. It finds the table by oid, or by name if oid is 0, and returns nothing if it is gone.
func Lineage(ctx context.Context, conn control.Conn, oid uint32, name family.Table) ([]family.Table, error) {
	return control.Collect(ctx, conn.App(), pgx.RowToStructByPos[family.Table], `
		WITH RECURSIVE up (oid, depth) AS (
			SELECT coalesce(nullif($1::oid, 0), to_regclass(format('%I.%I', $2::text, $3::text))), 0
			UNION ALL SELECT inhparent, depth + 1 FROM pg_inherits JOIN up ON inhrelid = up.oid)
		SELECT n.nspname::text, c.relname::text
		FROM up JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY depth`,
		oid, name.Schema, name.Name)
}

// Writer is an open transaction.
type Writer struct {
	ID  string
	PID int // 0 once it has been prepared, which also gives it another ID
}

// Writers returns the transactions that may have written to the tables, or to their partitions, and are still open.
func Writers(ctx context.Context, conn control.Conn, tables []family.Table) ([]Writer, error) {
	var names []string
	for _, table := range tables {
		names = append(names, quoted(table))
	}
	return control.Collect(ctx, conn.App(), pgx.RowToStructByPos[Writer], `
		WITH RECURSIVE down (oid) AS (
			SELECT to_regclass(name)::oid FROM unnest($1::text[]) name
			UNION SELECT inhrelid FROM pg_inherits JOIN down ON inhparent = down.oid)
		SELECT DISTINCT virtualtransaction, coalesce(pid, 0) FROM pg_locks JOIN down ON relation = down.oid
		WHERE mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
			AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`, names)
}

func quoted(table family.Table) string { return pgx.Identifier{table.Schema, table.Name}.Sanitize() }
