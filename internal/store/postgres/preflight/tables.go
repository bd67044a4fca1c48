// Package preflight reads a database in which Stoker may have nothing yet. It changes nothing.
//
// tables.go finds tables and their keys, and server.go what the server offers to a new deployment.
package preflight

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/starter"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// tablesSQL gives a starter.Table for each relation, and wants a condition on c and n. It locks no table.
const tablesSQL = `
	WITH RECURSIVE chosen AS (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE %s),
		tree (root, oid) AS (
			SELECT oid, oid FROM chosen UNION ALL SELECT root, inhrelid FROM tree JOIN pg_inherits ON inhparent = tree.oid),
		usage AS (
			SELECT root, sum(coalesce(s.seq_scan, 0) + coalesce(s.idx_scan, 0)) AS reads,
				sum(greatest(s.n_live_tup, CASE WHEN c.relkind = 'r' THEN c.reltuples::bigint END, 0)) AS size
			FROM tree JOIN pg_class c USING (oid) LEFT JOIN pg_stat_user_tables s ON s.relid = c.oid GROUP BY root)
	SELECT n.nspname::text, c.relname::text, quote_ident(n.nspname) || '.' || quote_ident(c.relname), c.relkind IN ('r', 'p'),
		ARRAY(SELECT a.attname::text
			FROM (SELECT indkey, indnkeyatts FROM pg_index
					WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
					ORDER BY indisreplident DESC, indisprimary DESC, indnkeyatts, indexrelid LIMIT 1) i,
				unnest(i.indkey::int2[]) WITH ORDINALITY k (attnum, place)
				JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.attnum
			WHERE k.place <= i.indnkeyatts ORDER BY k.place),
		has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE'), c.relrowsecurity,
		quote_ident(o.rolname), o.rolsuper, pg_has_role(c.relowner, 'USAGE'), usage.reads::bigint, usage.size::bigint
	FROM usage JOIN pg_class c ON c.oid = usage.root JOIN pg_roles o ON o.oid = c.relowner JOIN pg_namespace n ON n.oid = c.relnamespace`

// Tables returns the application's tables: not partitions, and none of Postgres's, an extension's or Stoker's own.
func Tables(ctx context.Context, db *control.DB) ([]starter.Table, error) {
	return tablesWhere(ctx, db, `c.relkind IN ('r', 'p') AND NOT c.relispartition
		AND n.nspname !~ '^(pg_|information_schema$|stoker($|_))'
		AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`)
}

// Named returns the relations that a user may mean by a name. That is the one that SQL finds, or else those that are
// spelled just so, in any schema, since a shell takes the quotes off "Orders".
func Named(ctx context.Context, db *control.DB, name string) ([]starter.Table, error) {
	const badNameOrRights, otherDatabase = "42", "0A"
	found, err := tablesWhere(ctx, db, `c.oid = to_regclass($1::text)`, name)
	if len(found) > 0 || (err != nil && !control.HasCode(err, badNameOrRights, otherDatabase)) {
		return found, err
	}
	return tablesWhere(ctx, db, `c.relkind IN ('r', 'p', 'v', 'm', 'f') AND $1::text IN (c.relname, n.nspname || '.' || c.relname)`, name)
}

func tablesWhere(ctx context.Context, db *control.DB, condition string, args ...any) ([]starter.Table, error) {
	return control.Collect(ctx, db.App().Conn, pgx.RowToStructByPos[starter.Table], fmt.Sprintf(tablesSQL, condition), args...)
}

// FirstKey returns the values of the key's columns in a table's first row, or pgx.ErrNoRows.
func FirstKey(ctx context.Context, db *control.DB, table starter.Table) (values []string, _ error) {
	var columns, texts []string
	for _, name := range table.Key {
		column := "t." + pgx.Identifier{name}.Sanitize()
		columns = append(columns, column)
		texts = append(texts, "to_json("+column+") #>> '{}'") // JSON spells a time in one way, whatever DateStyle is
	}
	query := fmt.Sprintf("SELECT ARRAY[%s] FROM %s t WHERE ROW(%s) IS NOT NULL ORDER BY %[3]s LIMIT 1",
		strings.Join(texts, ", "), table.SQLName, strings.Join(columns, ", "))

	// The query has a user's names in it, so it goes to the pool, which rewrites nothing.
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	err := db.App().Pool.QueryRow(ctx, query).Scan(&values)
	return values, err
}
