package catalog

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// checkReads wants a rule for each table that f's query reads, through views too.
func (c *compiler) checkReads(ctx context.Context, f *family.Family, line int) error {
	tables, err := c.tablesRead(ctx, f, line)
	if err != nil {
		return err
	}

	for _, read := range tables {
		lineage, err := publication.Lineage(ctx, c.db.Conn, 0, read)
		if err != nil {
			return err
		}
		covered := slices.ContainsFunc(f.Rules, func(rule family.Rule) bool { return slices.Contains(lineage, rule.Table) })
		if !covered && len(lineage) > 0 {
			if err := c.refuseUnlisted(ctx, f, lineage[len(lineage)-1], line); err != nil {
				return err
			}
		}
	}
	return nil
}

// refuseUnlisted adds the problem of a relation that a family reads, and has no rule for.
func (c *compiler) refuseUnlisted(ctx context.Context, f *family.Family, read family.Table, line int) error {
	var kind string
	name := pgx.Identifier{read.Schema, read.Name}.Sanitize()
	err := c.db.QueryRow(ctx, `SELECT relkind::text FROM pg_class WHERE oid = $1::text::regclass`, name).Scan(&kind)
	if kind == materializedView {
		c.problems.Add(line, "the query of family %s reads the materialized view %s, and Postgres does not report a REFRESH: %s",
			f.Name, read, aboutMaterializedViews)
	} else {
		c.problems.Add(line, "the query of family %s reads %s, whose changes would leave its keys stale: "+
			"list that table under `invalidated_by`", f.Name, read)
	}
	return err
}

// tablesRead asks the planner which tables a family's query reads.
func (c *compiler) tablesRead(ctx context.Context, loaded *family.Family, line int) ([]family.Table, error) {
	args := []any{pgx.QueryExecModeExec}
	for range loaded.Types {
		args = append(args, []string{})
	}

	var (
		plans       []struct{ Plan planNode }
		partitioned []family.Table
	)
	explain := func(ctx context.Context, conn *pgx.Conn) error {
		return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) (err error) {
			if err := tx.QueryRow(ctx, "EXPLAIN (VERBOSE, FORMAT JSON) "+loaded.Load, args...).Scan(&plans); err != nil {
				return err
			}
			partitioned, err = lockedPartitioned(ctx, tx)
			return err
		})
	}

	err := c.tryUserSQL(ctx, userSQL{line: line, what: "the query of family " + loaded.Name}, explain)
	if err != nil || len(plans) == 0 {
		return nil, err
	}
	return plans[0].Plan.appendTables(partitioned), nil
}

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
