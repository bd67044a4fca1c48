package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// valueSQL is how a row of a family's query becomes a value: an expression, and
// the alias that it reads the row by.
type valueSQL struct{ expression, alias string }

var rowAsJSON = valueSQL{`row_to_json("stoker row".*)::text`, `"stoker row"`}

func oneColumn(bytes bool) valueSQL {
	if bytes {
		return valueSQL{`"stoker row".v::bytea`, `"stoker row" (v)`}
	}
	return valueSQL{`"stoker row".v::text`, `"stoker row" (v)`}
}

// rowsSQL is a FROM item with a row for each element of its parameters, which are arrays of text.
func rowsSQL(alias string, names []string, types []keyType) string {
	if len(names) == 0 {
		return `(SELECT 1::bigint AS "stoker position") AS ` + alias
	}
	var arrays, raw, values []string
	for i, t := range types {
		array, value := fmt.Sprintf("$%d::text[]::%s[]", i+1, t.sql), fmt.Sprint("u.c", i)
		if raw = append(raw, fmt.Sprint("c", i)); t.Type == family.Enum { // an unknown label is no row, not an error
			array, value = fmt.Sprintf("$%d::text[]", i+1), fmt.Sprintf("(SELECT l FROM unnest(enum_range(NULL::%s)) l WHERE l::text = %s)", t.sql, value)
		}
		arrays, values = append(arrays, array), append(values, value+" AS "+pgx.Identifier{names[i]}.Sanitize())
	}
	return fmt.Sprintf(`(SELECT %s, u.n AS "stoker position" FROM unnest(%s) WITH ORDINALITY AS u (%s, n) OFFSET 0) AS %s`,
		strings.Join(values, ", "), strings.Join(arrays, ", "), strings.Join(raw, ", "), alias)
}

func keysSQL(d *draft) string { return rowsSQL("key", d.Pattern.Parts(), d.parts) }

// loadSQL runs query once for each key. Unlike "= ANY($1)", that probes only the
// key's own partition. A second row is enough to tell that there are too many.
func loadSQL(f *draft, query string, value valueSQL) string {
	return fmt.Sprintf("SELECT key.\"stoker position\", found.value FROM %s CROSS JOIN LATERAL (SELECT %s FROM (\n%s\n) AS %s LIMIT 2) AS found (value)",
		keysSQL(f), value.expression, query, value.alias)
}

func (c *compiler) loadQuery(ctx context.Context, f *draft, query stokeryaml.Text) error {
	sql := "SELECT q.* FROM " + keysSQL(f) + " CROSS JOIN LATERAL (\n" + query.Value + "\n) AS q"
	columns, err := c.describe(ctx, sql, len(f.Types), query.Line, "the query of family "+f.Name)
	if columns == nil {
		return err
	}
	value := rowAsJSON
	if len(columns) == 1 {
		value = oneColumn(columns[0].DataTypeOID == pgtype.ByteaOID)
	}
	f.Load = loadSQL(f, query.Value, value)
	return c.checkReads(ctx, f.Family, query.Line)
}

// selectParts returns a query for the parts of keys, as text, from a FROM clause that ends in the user's query q; and their columns.
func (c *compiler) selectParts(ctx context.Context, d *draft, from string, params, line int, what string) (string, []pgconn.FieldDescription, error) {
	parts := d.Pattern.Parts()
	if len(parts) == 0 {
		c.problems.Add(line, "%s has no use, since the family has one key: remove it", what)
		return "", nil, nil
	}
	columns, err := c.describe(ctx, "SELECT q.* FROM "+from, params, line, what)
	if columns == nil {
		return "", nil, err
	}
	var (
		selected, present []string
		used              []pgconn.FieldDescription
	)
	for _, part := range parts {
		i := slices.IndexFunc(columns, func(d pgconn.FieldDescription) bool { return d.Name == part || len(parts) == 1 && len(columns) == 1 })
		if i < 0 {
			c.problems.Add(line, "%s gives no column %q: select one for each part of %s, with AS where the names differ", what, part, d.Pattern)
			return "", nil, nil
		}
		text := "q." + pgx.Identifier{columns[i].Name}.Sanitize() + "::text"
		selected, present, used = append(selected, text), append(present, text+" IS NOT NULL"), append(used, columns[i])
	}
	return "SELECT " + strings.Join(selected, ", ") + " FROM " + from + " WHERE " + strings.Join(present, " AND "), used, nil
}

// describe returns the columns of a statement without running it, or nil after adding a problem.
func (c *compiler) describe(ctx context.Context, sql string, params, line int, what string) (columns []pgconn.FieldDescription, err error) {
	err = c.withConn(ctx, line, what, func(ctx context.Context, conn *pgx.Conn) error {
		d, err := conn.PgConn().Prepare(ctx, "", sql, nil)
		switch {
		case err != nil:
		case len(d.ParamOIDs) != params:
			c.problems.Add(line, "%s must not have parameters such as $1: a query reads a part of the key as key.<part>", what)
		case len(d.Fields) == 0:
			c.problems.Add(line, "%s selects no column", what)
		default:
			columns = d.Fields
		}
		return err
	})
	return columns, err
}

// withConn runs do, and turns Postgres's refusal of the user's SQL into a problem.
func (c *compiler) withConn(ctx context.Context, line int, what string, do func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	err := c.db.Pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error { return do(ctx, conn.Conn()) })
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && control.HasCode(err, "42", "22", "0A", "3F") {
		hint := refusal.Hint
		if hint == "" {
			hint = "Write one SELECT that this role can run."
		}
		c.problems.Add(line, "Postgres refuses %s: %s. %s", what, refusal.Message, hint)
		return nil
	}
	return err
}

type planNode struct {
	Schema   string     `json:"Schema"`
	Relation string     `json:"Relation Name"`
	Plans    []planNode `json:"Plans"`
}

func (n planNode) tables(found []family.Table) []family.Table {
	if t := (family.Table{Schema: n.Schema, Name: n.Relation}); n.Relation != "" && !slices.Contains(found, t) {
		found = append(found, t)
	}
	for _, child := range n.Plans {
		found = child.tables(found)
	}
	return found
}

// checkReads asks the planner which tables f's query reads, through views too,
// and wants a rule for each.
func (c *compiler) checkReads(ctx context.Context, f *family.Family, line int) error {
	var (
		plans       []struct{ Plan planNode }
		partitioned []family.Table
	)
	args := []any{pgx.QueryExecModeExec}
	for range f.Types {
		args = append(args, []string{})
	}
	err := c.withConn(ctx, line, "the query of family "+f.Name, func(ctx context.Context, conn *pgx.Conn) error {
		return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) (err error) {
			if err = tx.QueryRow(ctx, "EXPLAIN (VERBOSE, FORMAT JSON) "+f.Load, args...).Scan(&plans); err != nil {
				return err
			}
			// A plan names only the partitions that there are today, and not those that it has pruned.
			rows, _ := tx.Query(ctx, `
				SELECT nspname::text, relname::text FROM pg_locks JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = relnamespace
				WHERE pid = pg_backend_pid() AND relkind = 'p' ORDER BY 1, 2`, pgx.QueryExecModeExec)
			partitioned, err = pgx.CollectRows(rows, pgx.RowToStructByPos[family.Table])
			return err
		})
	})
	if err != nil || len(plans) == 0 {
		return err
	}
	for _, read := range plans[0].Plan.tables(partitioned) {
		lineage, err := publication.Lineage(ctx, c.db.Conn, 0, read)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(f.Rules, func(r family.Rule) bool { return slices.Contains(lineage, r.Table) }) && len(lineage) > 0 {
			c.problems.Add(line, "the query of family %s reads %s, whose changes would leave its keys stale: list that table under `invalidated_by`", f.Name, lineage[len(lineage)-1])
		}
	}
	return nil
}
