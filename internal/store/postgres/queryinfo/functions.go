package queryinfo

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// function is one that is not built in. Its exported fields are the columns of functionsSQL.
type function struct {
	OID                                      uint32
	Schema, Name                             string
	Parameters, ArgumentTypes                []string
	Result                                   string
	Immutable, Strict, Aggregate, ReturnsSet bool
	Indirect, OfExtension                    bool
	// IsParsed says that it is SQL which Postgres has stored parsed. Otherwise Copy has the rest
	// of a statement that makes such a function of its text, if that is SQL, and Path has its own search path, if any.
	IsParsed   bool
	Copy, Path string

	parsed uint32 // the oid of it or its copy, or 0 if it cannot be followed
	body   string
}

// typeNameSQL names the type t as facts.Type does.
const typeNameSQL = `CASE WHEN t.typname = 'varchar' THEN 'text' WHEN t.typnamespace = 'pg_catalog'::regnamespace THEN t.typname::text
	ELSE format('%s.%I', t.typnamespace::regnamespace, t.typname) END`

const argumentTypesSQL = `ARRAY(SELECT ` + typeNameSQL + `
	FROM unnest(p.proargtypes::oid[]) WITH ORDINALITY AS a (oid, n) JOIN pg_type t USING (oid) ORDER BY n)`

// functionsSQL does not believe that a function is immutable if its text has a FROM.
const functionsSQL = usedSQL + `
	SELECT p.oid, n.nspname::text, p.proname::text,
		ARRAY(SELECT coalesce(proargnames[i], '') FROM generate_series(1, coalesce(cardinality(proargmodes), pronargs)) i
			WHERE coalesce(proargmodes[i], 'i') IN ('i', 'b', 'v')),
		` + argumentTypesSQL + `, (SELECT ` + typeNameSQL + ` FROM pg_type t WHERE t.oid = prorettype),
		provolatile = 'i' AND prosrc !~* '\mfrom\M', proisstrict, prokind = 'a', proretset,
		EXISTS (SELECT FROM pg_operator WHERE oprcode = p.oid) OR EXISTS (SELECT FROM pg_cast WHERE castfunc = p.oid)
			OR EXISTS (SELECT FROM pg_aggregate WHERE p.oid IN (aggtransfn, aggfinalfn)),
		EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e'),
		prosqlbody IS NOT NULL,
		CASE WHEN prosqlbody IS NULL AND l.lanname = 'sql' THEN format(E'(%s) RETURNS %s LANGUAGE sql BEGIN ATOMIC\n%s\n; END',
			pg_get_function_arguments(p.oid), pg_get_function_result(p.oid), prosrc) ELSE '' END,
		coalesce((SELECT substr(setting, 13) FROM unnest(proconfig) setting WHERE setting LIKE 'search\_path=%'), '')
	FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
	WHERE p.oid IN (SELECT oid FROM used WHERE class = 'pg_proc'::regclass) AND n.oid <> pg_my_temp_schema() ORDER BY 1`

func (f *function) facts() *facts.Function {
	return &facts.Function{
		Schema: f.Schema, Name: f.Name, Parameters: f.Parameters, ArgumentTypes: f.ArgumentTypes, Result: facts.BuiltinType(f.Result),
		Immutable: f.Immutable, Strict: f.Strict, Aggregate: f.Aggregate, ReturnsSet: f.ReturnsSet, Body: f.body, Indirect: f.Indirect,
	}
}

// findFunctions lists the functions that the view uses, and those that they use in turn. It returns the oids of their copies.
func (f *findings) findFunctions(ctx context.Context, tx pgx.Tx) ([]uint32, error) {
	copies := []uint32{}
	for {
		rows, _ := tx.Query(ctx, functionsSQL, pgx.QueryExecModeExec, copies) // rows holds the error
		used, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[function])
		if err != nil {
			return nil, err
		}

		copiesBefore := len(copies)
		for _, next := range used {
			if slices.ContainsFunc(f.functions, func(known *function) bool { return known.OID == next.OID }) {
				continue
			}
			f.functions = append(f.functions, next)
			if err := next.parse(ctx, tx); err != nil {
				return nil, err
			}
			if next.parsed != 0 && !next.IsParsed {
				copies = append(copies, next.parsed)
			}
		}
		if len(copies) == copiesBefore {
			return copies, nil
		}
	}
}

// parse sets parsed. Postgres knows nothing of a body that is text, so that is copied into a temporary function which it does parse.
// If it refuses that, as it does with a polymorphic argument, the function cannot be followed.
func (f *function) parse(ctx context.Context, tx pgx.Tx) error {
	if f.IsParsed {
		f.parsed = f.OID
	}
	if f.Copy == "" {
		return nil
	}

	// The copy has the function's name, since its body may name a parameter by that.
	name := pgx.Identifier{"pg_temp", f.Name}.Sanitize()
	err := pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error {
		var path string
		err := tx.QueryRow(ctx, `SELECT path FROM current_setting('search_path') path,
			set_config('search_path', coalesce(nullif($1::text, ''), path), true)`, f.Path).Scan(&path)
		if err != nil {
			return err
		}
		if err := execOne(ctx, tx, fmt.Sprintf("CREATE FUNCTION %s%s", name, f.Copy)); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `
			SELECT copy.oid FROM pg_proc copy JOIN pg_proc original USING (proname, proargtypes), set_config('search_path', $2, true)
			WHERE copy.pronamespace = pg_my_temp_schema() AND original.oid = $1::oid`, f.OID, path).Scan(&f.parsed)
	})
	if control.HasCode(err, "42", "0A", "3F") {
		return nil
	}
	return err
}
