// Package queryinfo has Postgres say all that a family's query uses, and outlines the query with that.
//
// The query is made a temporary view, in a transaction that is rolled back. Postgres then prints it with every name
// resolved, and lists what it depends on. Read queryinfo.go first. functions.go does the same
// for the bodies of SQL functions, and builtins.go reads what is known of Postgres's own.
package queryinfo

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// Info is what is known of one query.
type Info struct {
	Outline *outline.Outline
	Tables  map[family.Table]*tableinfo.Table
	// Columns has those that it reads of each table and view. "" stands for a system column.
	Columns     map[family.Table][]string
	Definitions []family.Definition
	// UsesFunctions says that it uses a function or an operator that is neither built in nor an extension's.
	UsesFunctions bool
}

// NotUnderstood is the error for a query that Postgres can run, and that cannot be outlined.
type NotUnderstood struct{ error }

// Reader reads queries. It serves one goroutine.
type Reader struct {
	DB     *control.DB // the application's database
	Tables *tableinfo.Reader

	builtins *facts.Builtins
	fold     family.Type
}

// Read outlines a query that reads each part as key.<part>.
func (r *Reader) Read(ctx context.Context, parts []facts.Part, query string) (*Info, error) {
	if err := r.readBuiltins(ctx); err != nil {
		return nil, err
	}
	found, err := r.probe(ctx, facts.Wrap(parts, query))
	const badSyntaxOrRights, notSupported = "42", "0A"
	if control.HasCode(err, badSyntaxOrRights, notSupported) {
		return nil, NotUnderstood{err}
	}
	if err != nil {
		return nil, err
	}

	info := &Info{Tables: map[family.Table]*tableinfo.Table{}, Columns: map[family.Table][]string{}, Definitions: found.definitions}
	catalog := facts.Catalog{
		Parts: parts, Fold: r.fold, Builtins: *r.builtins, Tables: map[family.Table]*facts.Table{}, Views: found.views,
	}
	for _, used := range found.relations {
		info.Columns[used.Table] = used.Columns
		if used.IsView {
			continue
		}
		table, err := r.Tables.Table(ctx, used.OID)
		if err != nil {
			return nil, err
		}
		info.Tables[used.Table] = table
		catalog.Tables[used.Table] = table.Facts()
	}
	for _, f := range found.functions {
		catalog.Functions = append(catalog.Functions, f.facts())
		info.UsesFunctions = info.UsesFunctions || !f.OfExtension
	}

	info.Outline, err = outline.Read(found.statement, catalog)
	if err != nil {
		return nil, NotUnderstood{err}
	}
	return info, nil
}

// Ignored returns the columns of a table that no value depends on. It is nil if an update of any may matter.
func (i *Info) Ignored(name family.Table) []string {
	table := i.Tables[name]
	isWhole := func(o *outline.Occurrence) bool { return o.Table.Name == name && o.Whole }
	if table == nil || len(i.Outline.Opaque) > 0 || slices.ContainsFunc(i.Outline.Occurrences, isWhole) {
		return nil
	}
	return table.Unread(i.Columns[name])
}

// findings is what one transaction has learned.
type findings struct {
	statement   string
	relations   []relation
	views       map[family.Table]string
	functions   []*function
	definitions []family.Definition
}

// relation is a table or a view that is used. Its fields are the columns of relationsSQL.
type relation struct {
	family.Table
	OID     uint32
	IsView  bool
	Columns []string
}

// usedSQL follows the temporary view and the copies of functions through all views, functions and operators beneath them.
// What is built in has no entry in pg_depend.
const usedSQL = `
	WITH RECURSIVE used (class, oid, attnum) AS (
		SELECT 'pg_class'::regclass::oid, 'pg_temp."stoker reads"'::regclass::oid, 0
		UNION SELECT 'pg_proc'::regclass::oid, unnest($1::oid[]), 0
		UNION SELECT d.refclassid, d.refobjid, d.refobjsubid FROM used,
			LATERAL (SELECT 'pg_rewrite'::regclass::oid, r.oid FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class
					WHERE used.class = 'pg_class'::regclass AND c.oid = used.oid AND c.relkind = 'v' AND r.rulename = '_RETURN'
				UNION ALL SELECT used.class, used.oid WHERE used.class IN ('pg_proc'::regclass, 'pg_operator'::regclass)) o (class, oid)
			JOIN pg_depend d ON d.classid = o.class AND d.objid = o.oid AND d.deptype = 'n')`

const relationsSQL = usedSQL + `
	SELECT n.nspname::text, c.relname::text, c.oid, c.relkind = 'v',
		coalesce(array_agg(CASE WHEN a.attnum > 0 THEN attname::text ELSE '' END) FILTER (WHERE a.attnum <> 0), '{}')
	FROM used JOIN pg_class c ON used.class = 'pg_class'::regclass AND c.oid = used.oid
		JOIN pg_namespace n ON n.oid = c.relnamespace LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = used.attnum
	WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.oid <> pg_my_temp_schema() GROUP BY 1, 2, 3, 4 ORDER BY 3`

// probe has one snapshot, from before Postgres prints anything. So what is replaced meanwhile has an old version, and is noticed.
func (r *Reader) probe(ctx context.Context, statement string) (*findings, error) {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	tx, err := r.DB.Pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	if err != nil {
		return nil, err
	}
	defer func() { _ = tx.Rollback(ctx) }()

	// The planner cannot tell how few rows the recursive queries have, and would compile them.
	if _, err := tx.Exec(ctx, "SET LOCAL jit = off"); err != nil {
		return nil, err
	}
	if err := execOne(ctx, tx, `CREATE TEMPORARY VIEW "stoker reads" AS `+statement); err != nil {
		return nil, err
	}
	found := &findings{views: map[family.Table]string{}}
	copies, err := found.findFunctions(ctx, tx)
	if err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, relationsSQL, pgx.QueryExecModeExec, copies) // rows holds the error
	found.relations, err = pgx.CollectRows(rows, pgx.RowToStructByPos[relation])
	if err != nil {
		return nil, err
	}
	if err := found.print(ctx, tx); err != nil {
		return nil, err
	}
	return found, found.readVersions(ctx, tx)
}

// execOne uses a protocol that takes only one statement, whatever a user's text has.
func execOne(ctx context.Context, tx pgx.Tx, statement string) error {
	_, err := tx.Conn().PgConn().ExecParams(ctx, statement, nil, nil, nil, nil).Close()
	return err
}

// print has Postgres write the query, the views and the functions as package outline wants them.
func (f *findings) print(ctx context.Context, tx pgx.Tx) error {
	var batch pgx.Batch
	batch.Queue(`SELECT set_config('search_path', 'pg_catalog', true), set_config('standard_conforming_strings', 'on', true),
		set_config('DateStyle', 'ISO, YMD', true), set_config('IntervalStyle', 'postgres', true)`)
	batch.Queue(`SELECT pg_get_viewdef(to_regclass('pg_temp."stoker reads"'))`).QueryRow(func(row pgx.Row) error {
		return row.Scan(&f.statement)
	})
	for _, used := range f.relations {
		if used.IsView {
			batch.Queue(`SELECT pg_get_viewdef($1::oid)`, used.OID).QueryRow(func(row pgx.Row) error {
				var text string
				err := row.Scan(&text)
				f.views[used.Table] = text
				return err
			})
		}
	}
	for _, used := range f.functions {
		if used.parsed != 0 {
			batch.Queue(`SELECT pg_get_function_sqlbody($1::oid)`, used.parsed).QueryRow(func(row pgx.Row) error {
				return row.Scan(&used.body)
			})
		}
	}
	return tx.SendBatch(ctx, &batch).Close()
}

func (f *findings) readVersions(ctx context.Context, tx pgx.Tx) (err error) {
	for _, used := range f.relations {
		if used.IsView {
			f.definitions = append(f.definitions, family.Definition{Kind: publication.View, OID: used.OID, Name: used.String()})
		}
	}
	for _, used := range f.functions {
		if !used.OfExtension {
			f.definitions = append(f.definitions, family.Definition{
				Kind: publication.Function, OID: used.OID, Name: used.Schema + "." + used.Name, Opaque: used.parsed == 0 && !used.Immutable,
			})
		}
	}
	f.definitions, err = publication.WithVersions(ctx, tx.QueryRow, f.definitions)
	return err
}
