package queryinfo

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// builtin is a function, an operator or a cast. Its fields are the columns of builtinsSQL.
type builtin struct {
	Name                                               string
	ArgumentTypes                                      []string
	Result                                             string
	Immutable, Strict, Aggregate, ReturnsSet, Volatile bool
}

// builtinsSQL counts a few functions as immutable that depend only on the time zone, since loads and lookups both run in UTC.
const builtinsSQL = `
	WITH functions AS (
		SELECT p.oid, proname::text AS name, ` + argumentTypesSQL + ` AS arguments,
			(SELECT ` + typeNameSQL + ` FROM pg_type t WHERE t.oid = prorettype) AS result,
			provolatile = 'i' OR provolatile = 's' AND proname IN ('date', 'date_trunc', 'date_part', 'extract') AS immutable,
			proisstrict AS strict, prokind = 'a' AS aggregate, proretset AS set, provolatile = 'v' AS volatile
		FROM pg_proc p WHERE pronamespace = 'pg_catalog'::regnamespace)
	SELECT name, arguments, result, immutable, strict, aggregate, set, volatile FROM functions
	UNION ALL SELECT oprname::text, arguments, result, immutable, strict, false, false, false
		FROM pg_operator JOIN functions ON functions.oid = oprcode WHERE oprnamespace = 'pg_catalog'::regnamespace
	UNION ALL SELECT $1::text, arguments || result, result, immutable, strict, false, false, false
		FROM pg_cast JOIN functions ON functions.oid = castfunc`

// readBuiltins does nothing after its first success.
func (r *Reader) readBuiltins(ctx context.Context) error {
	if r.builtins != nil {
		return nil
	}
	all, err := control.CollectWithoutJIT(ctx, r.DB.Conn, pgx.RowToStructByPos[builtin], builtinsSQL, facts.Cast)
	if err != nil {
		return err
	}
	r.fold, err = r.Tables.Fold(ctx)
	if err != nil {
		return err
	}

	known := facts.Builtins{
		Results: map[string]facts.Result{}, Aggregates: map[string]bool{}, ReturnSets: map[string]bool{}, Volatile: map[string]bool{},
	}
	for _, b := range all {
		if b.Immutable {
			known.Results[facts.Signature(b.Name, b.ArgumentTypes...)] = facts.Result{Type: facts.BuiltinType(b.Result), Strict: b.Strict}
		}
		known.Aggregates[b.Name] = known.Aggregates[b.Name] || b.Aggregate
		known.ReturnSets[b.Name] = known.ReturnSets[b.Name] || b.ReturnsSet
		known.Volatile[b.Name] = known.Volatile[b.Name] || b.Volatile
	}
	r.builtins = &known
	return nil
}
