package catalog

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/queryinfo"
)

// findReads has Postgres say what a family's query and its written lookups read.
func (c *compiler) findReads(ctx context.Context, draft *draft) (err error) {
	for _, rule := range draft.written {
		if err := c.outlineLookup(ctx, draft, rule); err != nil {
			return err
		}
	}
	if draft.Load == "" {
		return nil
	}
	draft.planned, err = c.plannedTables(ctx, draft)
	if err != nil {
		return c.blame(draft.ownSQL(), err)
	}
	if !given(draft.spec.Query) {
		return nil
	}

	draft.query, err = c.queries.Read(ctx, draft.partFacts(), draft.spec.Query.Value)
	if _, is := errors.AsType[queryinfo.NotUnderstood](err); is {
		draft.notUnderstood = err
		return nil
	}
	return err
}

// outlineLookup gives a written rule its derive.Written.Lookup, if it has a lookup that is understood.
func (c *compiler) outlineLookup(ctx context.Context, draft *draft, rule *writtenRule) error {
	if !rule.IsLookup {
		return nil
	}
	var conditions []string
	for i, part := range rule.Parts {
		conditions = append(conditions, "found."+facts.Quote(rule.results[i])+" = key."+facts.Quote(draft.Pattern.Parts()[part]))
	}
	joined := "SELECT FROM " + rule.table.SQLName + " changed CROSS JOIN LATERAL (\n" + rule.source.Lookup.Value + "\n) AS found WHERE " +
		strings.Join(conditions, " AND ")

	info, err := c.queries.Read(ctx, draft.partFacts(), joined)
	if _, is := errors.AsType[queryinfo.NotUnderstood](err); is {
		return nil
	}
	if err != nil {
		return err
	}
	rule.Lookup = info.Outline
	return nil
}

// plannedTables asks the planner which tables a family's query reads. That does not depend on the query's
// outline, and covers policies too.
func (c *compiler) plannedTables(ctx context.Context, draft *draft) ([]family.Table, error) {
	args := []any{pgx.QueryExecModeExec}
	for range draft.parts {
		args = append(args, []string{})
	}

	var (
		plans       []struct{ Plan planNode }
		partitioned []family.Table
	)
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	err := pgx.BeginFunc(ctx, c.db.Pool, func(tx pgx.Tx) (err error) {
		if err := tx.QueryRow(ctx, "EXPLAIN (VERBOSE, FORMAT JSON) "+draft.Load, args...).Scan(&plans); err != nil {
			return err
		}
		partitioned, err = lockedPartitioned(ctx, tx)
		return err
	})
	if err != nil || len(plans) == 0 {
		return nil, err
	}
	return plans[0].Plan.appendTables(partitioned), nil
}

// flushUncovered adds a rule that flushes for each planned table that has no rule so far.
func (c *compiler) flushUncovered(ctx context.Context, draft *draft) error {
	why := "only the planner shows that it is read, as through a policy"
	if draft.notUnderstood != nil {
		why = "the query is not understood: " + draft.notUnderstood.Error()
	}

	for _, read := range draft.planned {
		lineage, err := publication.Lineage(ctx, c.db.Conn, 0, read)
		if err != nil {
			return err
		}
		covered := slices.ContainsFunc(draft.Rules, func(rule family.Rule) bool { return slices.Contains(lineage, rule.Table) })
		if covered || len(lineage) == 0 {
			continue
		}
		topmost := lineage[len(lineage)-1]
		table, err := c.table(ctx, stokeryaml.Text{Value: sqlName(topmost), Line: draft.ownSQL().line})
		if err != nil {
			return err
		}
		if table != nil {
			c.addFlush(draft, table, why)
		}
	}
	return nil
}

func sqlName(table family.Table) string { return pgx.Identifier{table.Schema, table.Name}.Sanitize() }

// lockedPartitioned returns the partitioned tables that planning has locked. The plan itself
// names only the partitions that there are today, and not those that it has pruned.
func lockedPartitioned(ctx context.Context, tx pgx.Tx) ([]family.Table, error) {
	rows, _ := tx.Query(ctx, `
		SELECT nspname::text, relname::text
		FROM pg_locks JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = relnamespace
		WHERE pid = pg_backend_pid() AND relkind = 'p' ORDER BY 1, 2`, pgx.QueryExecModeExec)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[family.Table]) // which returns the error of Query
}

// planNode is a step in the JSON of EXPLAIN.
type planNode struct {
	Schema   string     `json:"Schema"`
	Relation string     `json:"Relation Name"`
	Plans    []planNode `json:"Plans"`
}

// appendTables adds to found the tables that n and the steps beneath it read, each once.
func (n planNode) appendTables(found []family.Table) []family.Table {
	read := family.Table{Schema: n.Schema, Name: n.Relation}
	if n.Relation != "" && !slices.Contains(found, read) {
		found = append(found, read)
	}
	for _, child := range n.Plans {
		found = child.appendTables(found)
	}
	return found
}
