package catalog

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/catalog/sqltext"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// writtenRule is a family's own table, or an entry of its invalidated_by.
type writtenRule struct {
	derive.Written
	source stokeryaml.Source
	table  *tableinfo.Table
	// changed has the columns that a lookup reads of the changed row, and results its column for each of Parts.
	changed, results []string
	// lacks has a problem for each part that it does not give and that is not in `parts`. A query may excuse those.
	lacks config.Problems
}

// checkWritten checks each written rule by itself, and takes the types of parts from it.
func (c *compiler) checkWritten(ctx context.Context, draft *draft) error {
	// The table that values are read from invalidates them too.
	sources := draft.spec.InvalidatedBy
	if given(draft.spec.Table) {
		sources = slices.Concat([]stokeryaml.Source{{Table: draft.spec.Table}}, sources)
	}

	for _, source := range sources {
		table, err := c.table(ctx, source.Table)
		if err != nil {
			return err
		}
		if table == nil {
			continue
		}

		c.checkPartNames(draft, source.Columns)
		rule := &writtenRule{source: source, table: table}
		rule.Written = derive.Written{Table: table.FullName(), Flush: source.Flush, IsLookup: given(source.Lookup)}
		switch {
		case rule.IsLookup:
			if err := c.checkLookup(ctx, draft, rule); err != nil {
				return err
			}
		case !rule.Flush:
			c.checkKeyColumns(draft, rule)
		}
		if !given(draft.spec.Query) {
			c.problems = append(c.problems, rule.lacks...)
		}
		draft.written = append(draft.written, rule)
	}
	return nil
}

// table returns a table that the file names and that can be published, or nil after adding a problem.
func (c *compiler) table(ctx context.Context, name stokeryaml.Text) (*tableinfo.Table, error) {
	found, err := c.tables.Find(ctx, name.Value)
	if err != nil {
		return nil, err
	}
	if found == nil {
		return nil, c.noTable(ctx, name)
	}
	if problem := c.unpublishable(found); problem != "" {
		c.problems.Add(name.Line, "%s", problem)
		return nil, nil
	}
	return found, nil
}

// noTable adds the problem of a table that does not exist, with a guess at what was meant.
func (c *compiler) noTable(ctx context.Context, name stokeryaml.Text) error {
	names, err := control.Collect(ctx, c.db.Conn, pgx.RowTo[string], `
		SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND NOT relispartition
			AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$|stoker($|_))' ORDER BY 1`)
	c.problems.Add(name.Line, "the database has no table %s that this role can see: %s",
		name.Value, config.Suggest(name.Value, names))
	return err
}

// checkKeyColumns finds a column for each part of the key: the one of the same name, unless the rule names another.
func (c *compiler) checkKeyColumns(draft *draft, rule *writtenRule) {
	isOwnTable := rule.source.Table == draft.spec.Table
	for part, partName := range draft.Pattern.Parts() {
		name, mapped := rule.source.Columns[partName]
		if !mapped {
			name = stokeryaml.Text{Value: partName, Line: rule.source.Table.Line}
		}
		if _, found := rule.table.Column(partName); !found && !mapped {
			if isOwnTable || !draft.declares(part) {
				rule.lacks.Add(name.Line, "for <%s> of the key on line %d, %s "+
					"(under invalidated_by, `columns: {%[1]s: other_name}` maps it, and `lookup` finds it)",
					partName, draft.spec.KeyLine, rule.table.NoColumn(partName))
			}
			continue
		}

		if column, usable := c.usableColumn(rule.table, name); usable {
			rule.Parts = append(rule.Parts, part)
			rule.Columns = append(rule.Columns, column.Name)
			c.typePart(draft, part, column.Type, name.Line)
		}
	}
}

// usableColumn returns a column that capture can find keys by, or adds a problem.
func (c *compiler) usableColumn(table *tableinfo.Table, name stokeryaml.Text) (_ tableinfo.Column, usable bool) {
	column, found := table.Column(name.Value)
	problem := table.NoColumn(name.Value)
	if found {
		problem = table.Unusable(column)
	}
	if problem != "" {
		c.problems.Add(name.Line, "%s", problem)
	}
	return column, problem == ""
}

// checkLookup finds the columns that a lookup reads of the changed row, and the parts that it gives.
func (c *compiler) checkLookup(ctx context.Context, draft *draft, rule *writtenRule) error {
	query := rule.source.Lookup
	problemsBefore := len(c.problems)
	for _, name := range changedColumns(query.Value) {
		if !slices.Contains(rule.changed, name) {
			c.usableColumn(rule.table, stokeryaml.Text{Value: name, Line: query.Line})
			rule.changed = append(rule.changed, name)
		}
	}
	if len(rule.changed) == 0 {
		c.problems.Add(query.Line, "a lookup must read the changed row, as changed.<column>; "+
			"to clear every key on any change, use `flush: true`")
	}
	if len(c.problems) > problemsBefore {
		return nil
	}

	lookup := userSQL{line: query.Line, what: "the lookup of family " + draft.Name, params: len(rule.changed)}
	columns, err := c.partColumns(ctx, draft, lookup, sqltext.Changed(rule.table, rule.changed, query.Value))
	if columns == nil {
		return err
	}
	givesNone := !slices.ContainsFunc(columns, func(column *pgconn.FieldDescription) bool { return column != nil })
	for part, column := range columns {
		switch {
		case column != nil:
			rule.Parts = append(rule.Parts, part)
			rule.results = append(rule.results, column.Name)
			if err := c.typeLookedUpPart(ctx, draft, part, column.DataTypeOID, query.Line); err != nil {
				return err
			}
		case givesNone:
			c.problems = append(c.problems, lookup.noColumnFor(draft, part))
		case !draft.declares(part):
			rule.lacks = append(rule.lacks, lookup.noColumnFor(draft, part))
		}
	}
	return nil
}

// typeLookedUpPart gives a part of the key the type of a lookup's column for it.
func (c *compiler) typeLookedUpPart(ctx context.Context, draft *draft, part int, oid uint32, line int) error {
	kind, err := c.tables.Type(ctx, oid)
	if err != nil {
		return err
	}
	if !kind.Spellable() {
		c.problems.Add(line, "the lookup gives <%s> a type that cannot be spelled safely in a key: %s",
			draft.Pattern.Parts()[part], tableinfo.SpellableTypes)
		return nil
	}
	c.typePart(draft, part, kind, line)
	return nil
}

// changedColumn matches changed."Name" or changed.name, with the name in its first or its second group.
var changedColumn = regexp.MustCompile(`(?i)\bchanged\s*\.\s*(?:"((?:[^"]|"")+)"|([\pL_][\pL\pN_$]*))`)

// changedColumns returns the columns of the changed row that a lookup reads, as often as it names them.
func changedColumns(query string) []string {
	var names []string
	for _, match := range changedColumn.FindAllStringSubmatch(query, -1) {
		quoted := strings.ReplaceAll(match[1], `""`, `"`)
		bare := strings.ToLower(match[2])
		names = append(names, quoted+bare) // one of them is empty
	}
	return names
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
