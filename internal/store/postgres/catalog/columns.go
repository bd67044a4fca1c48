package catalog

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// mayTakeAnyColumn reports whether a query has something that would read a column which is added later: TABLE, NATURAL, or a star that
// is neither that of count(*) nor a product. A name that is spelled with escapes counts too, since its words cannot be told.
func mayTakeAnyColumn(query string) bool {
	return anyColumn.MatchString(harmlessStar.ReplaceAllString(query, "$1 "))
}

var (
	anyColumn = regexp.MustCompile(`(?i)\*|\btable\b|\bnatural\b|\bu&`)
	// harmlessStar keeps the word before a product, if that is a number or a qualified name, and so no keyword.
	harmlessStar = regexp.MustCompile(`\(\s*\*\s*\)|(\b\d+|\w\.\w+)[ \t]*\*`)
)

// columnsRead returns the Reads of a family whose values come from a query, or nil if it may read anything. So it is if Postgres cannot tell.
func (c *compiler) columnsRead(ctx context.Context, draft *draft, query string) *family.Reads {
	if mayTakeAnyColumn(query) {
		return nil
	}
	reads := readsOf(draft, query)
	found, err := c.dependencies(ctx, draft, query)
	if err != nil || found.opaque {
		return nil
	}
	reads.Indirect = found.throughView || slices.ContainsFunc(found.columns, func(name string) bool { return !reads.Names(name) })
	return reads
}

// readsOf returns the Reads of a family whose values depend on no more than a text names.
func readsOf(draft *draft, text string) *family.Reads {
	texts := []string{text}
	for _, rule := range draft.Rules {
		texts = append(texts, rule.Columns...)
	}
	for _, source := range draft.spec.InvalidatedBy {
		texts = append(texts, source.Lookup.Value)
	}
	return &family.Reads{Words: family.WordsOf(texts...)}
}

// dependencies is what Postgres records of a query.
type dependencies struct {
	columns     []string
	throughView bool
	// opaque says that it, or a view beneath it, has a whole row or a function of the user's, or reads a table with row security.
	opaque bool
}

// dependenciesSQL follows the view "stoker reads" through all views beneath it. A whole row is a Var whose attribute number is 0.
// Built-in functions have no entry in pg_depend, and an extension's read no table of the application's.
const dependenciesSQL = `
	WITH RECURSIVE used (class, oid, attnum) AS (
		SELECT 'pg_class'::regclass::oid, 'pg_temp."stoker reads"'::regclass::oid, 0
		UNION SELECT d.refclassid, d.refobjid, d.refobjsubid FROM used
			JOIN pg_rewrite r ON used.class = 'pg_class'::regclass AND r.ev_class = used.oid
			JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid),
		relations AS (SELECT * FROM used WHERE class = 'pg_class'::regclass)
	SELECT ARRAY(SELECT attname::text FROM relations r JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum = r.attnum),
		(SELECT count(DISTINCT c.oid) > 1 FROM relations JOIN pg_class c USING (oid) WHERE relkind = 'v'),
		EXISTS (SELECT FROM relations JOIN pg_rewrite ON ev_class = relations.oid WHERE ev_action::text LIKE '%:varattno 0 %')
			OR EXISTS (SELECT FROM relations JOIN pg_class USING (oid) WHERE relrowsecurity)
			OR EXISTS (SELECT FROM used WHERE class IN ('pg_proc'::regclass, 'pg_operator'::regclass) AND NOT EXISTS (
				SELECT FROM pg_depend WHERE classid = used.class AND objid = used.oid AND deptype = 'e'))`

// dependencies makes the query a temporary view, in a transaction that is rolled back.
func (c *compiler) dependencies(ctx context.Context, draft *draft, query string) (found dependencies, _ error) {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	tx, err := c.db.Pool.Begin(ctx)
	if err != nil {
		return found, err
	}
	defer func() { _ = tx.Rollback(ctx) }()

	var parts []string
	for i, name := range draft.Pattern.Parts() {
		parts = append(parts, "NULL::"+draft.parts[i].sql+" AS "+pgx.Identifier{name}.Sanitize())
	}
	view := `CREATE TEMPORARY VIEW "stoker reads" AS SELECT FROM (SELECT ` + strings.Join(parts, ", ") + `) AS key CROSS JOIN LATERAL ` +
		subquerySQL(query)
	// This protocol takes only one statement, whatever the query's text has.
	if _, err := tx.Conn().PgConn().ExecParams(ctx, view, nil, nil, nil, nil).Close(); err != nil {
		return found, err
	}
	err = tx.QueryRow(ctx, dependenciesSQL, pgx.QueryExecModeExec).Scan(&found.columns, &found.throughView, &found.opaque)
	return found, err
}
