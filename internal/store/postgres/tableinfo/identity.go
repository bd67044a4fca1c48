package tableinfo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Gap is a table whose replica identity lacks columns, so that Postgres does not report their old values.
type Gap struct {
	table   *Table
	columns []string
	leaves  []Relation // that lack one
}

// Gap returns what keeps Postgres from reporting the old values of some columns, or of any row. It is nil if nothing does.
func (t *Table) Gap(columns ...string) *Gap {
	leaves := slices.DeleteFunc(slices.Clone(t.leaves), func(leaf Relation) bool {
		lacks := func(column string) bool { return !slices.Contains(leaf.Identity, column) }
		return leaf.Full || len(leaf.Identity) > 0 && !slices.ContainsFunc(columns, lacks)
	})
	if len(leaves) == 0 {
		return nil
	}
	return &Gap{table: t, columns: columns, leaves: leaves}
}

// String says what is lacking.
func (g *Gap) String() string {
	var lacking []string
	for _, column := range g.table.Columns {
		lacks := func(leaf Relation) bool { return !slices.Contains(leaf.Identity, column.Name) }
		if slices.Contains(g.columns, column.Name) && slices.ContainsFunc(g.leaves, lacks) {
			lacking = append(lacking, column.SQLName)
		}
	}
	if len(lacking) == 0 {
		return g.table.SQLName + " has no replica identity"
	}
	return "the replica identity of " + g.table.SQLName + " lacks " + strings.Join(lacking, " and ")
}

// WithFullIdentity returns the table as it would be with REPLICA IDENTITY FULL.
func (t *Table) WithFullIdentity() *Table {
	full := *t
	full.leaves = slices.Clone(t.leaves)
	for i := range full.leaves {
		full.leaves[i].Full = true
	}
	return &full
}

// Harm says why REPLICA IDENTITY FULL would make UPDATE fail. It is "" if it would not.
func (g *Gap) Harm() string {
	for _, leaf := range g.leaves {
		if leaf.fullBreaksUpdate(g.table.version) {
			return leaf.SQLName + " has generated columns"
		}
		if leaf.ColumnList != "" {
			return "publication " + leaf.ColumnList + " has a column list for " + leaf.SQLName
		}
	}
	return ""
}

// Statements returns the SQL that closes the gap. It is for a user to complete if there is Harm.
func (g *Gap) Statements() []string {
	identity := "FULL"
	if g.Harm() != "" {
		identity = "USING INDEX <a unique index with the key's columns>"
	}
	var statements []string
	for _, leaf := range g.leaves {
		statements = append(statements, "ALTER TABLE "+leaf.SQLName+" REPLICA IDENTITY "+identity+";")
	}
	return statements
}

// Cost says what FULL costs, and whether an index will do.
func (g *Gap) Cost() string {
	const cost = "FULL makes each UPDATE and DELETE write the whole old row to the WAL. "
	var indexed []string
	for _, column := range g.table.Columns {
		if !slices.Contains(g.columns, column.Name) && !slices.Contains(g.leaves[0].Identity, column.Name) {
			continue
		}
		if !column.NotNull {
			return cost + "A unique index would do only if " + column.SQLName + " were NOT NULL."
		}
		indexed = append(indexed, column.SQLName)
	}
	if len(g.leaves[0].Identity) == 0 {
		return cost + "A primary key would do."
	}
	return cost + "REPLICA IDENTITY USING INDEX will do, with a unique index on (" + strings.Join(indexed, ", ") + ")."
}

// Fix returns the words that end a message about the gap.
func (g *Gap) Fix() string {
	statements := strings.Join(g.Statements(), " ")
	if harm := g.Harm(); harm != "" {
		return fmt.Sprintf("With REPLICA IDENTITY FULL its UPDATEs would fail, since %s. Run: %s", harm, statements)
	}
	return fmt.Sprintf("%s Use `admin apply --alter-tables`, or set it yourself. Run: %s", g.Cost(), statements)
}

// Alter runs one of the Statements of a gap with no Harm. That locks the table, and every query of it waits
// behind a lock that is being waited for. So it gives up after half a second.
func Alter(ctx context.Context, db *control.DB, statement string) error {
	ctx, cancel := context.WithTimeout(ctx, control.Timeout)
	defer cancel()
	return pgx.BeginFunc(ctx, db.Pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL lock_timeout = '500ms'"); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, statement, pgx.QueryExecModeExec)
		return err
	})
}
