package catalog

import (
	"cmp"
	"context"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
)

// rules adds a rule to a family for each source. It returns the first table that can be published.
func (c *compiler) rules(ctx context.Context, draft *draft, sources []stokeryaml.Source) (first *table, _ error) {
	for _, source := range sources {
		found, err := c.table(ctx, source.Table)
		if err != nil {
			return nil, err
		}
		if found == nil {
			continue
		}
		first = cmp.Or(first, found)
		if err := c.rule(ctx, draft, source, found); err != nil {
			return nil, err
		}
	}
	return first, nil
}

// rule checks one table of a family, and adds its rule.
func (c *compiler) rule(ctx context.Context, draft *draft, source stokeryaml.Source, table *table) error {
	parts := draft.Pattern.Parts()
	for _, part := range slices.Sorted(maps.Keys(source.Columns)) {
		if !slices.Contains(parts, part) {
			c.problems.Add(source.Columns[part].Line, "the key %s has no part <%s>: %s",
				draft.Pattern, part, config.Suggest(part, parts))
		}
	}

	rule := family.Rule{Table: table.name(), Flush: source.Flush, Partitioned: table.partitioned()}
	switch {
	case source.Flush: // it needs no column
	case given(source.Lookup):
		if err := c.lookup(ctx, draft, &rule, source.Lookup, table); err != nil {
			return err
		}
	default:
		c.keyColumns(draft, &rule, source, table)
	}

	if table.partitioned() && !subset(rule.Columns, table.Identity) {
		c.warnings.Add(source.Table.Line, "a new partition of %s does not inherit the replica identity: "+
			"set it on each, or its updates will flush family %s", table.SQLName, draft.Name)
	}
	draft.Rules = append(draft.Rules, rule)
	return nil
}

// keyColumns gives a rule a column for each part of the key: the one of the same name, unless source names another.
func (c *compiler) keyColumns(draft *draft, rule *family.Rule, source stokeryaml.Source, table *table) {
	for i, part := range draft.Pattern.Parts() {
		name, mapped := source.Columns[part]
		if !mapped {
			name = stokeryaml.Text{Value: part, Line: source.Table.Line}
		}
		if _, found := table.column(part); !found && !mapped {
			c.problems.Add(name.Line, "for <%s> of the key on line %d, %s "+
				"(under invalidated_by, `columns: {%[1]s: other_name}` maps it, and `lookup` finds it)",
				part, draft.spec.KeyLine, table.noColumn(part))
			continue
		}

		kind := c.useColumn(rule, table, name)
		if kind.spellable() {
			c.typePart(draft, i, kind, name.Line)
		}
	}
}

// useColumn adds a column to a rule and returns its type, or the zero type after adding a problem.
func (c *compiler) useColumn(rule *family.Rule, table *table, name stokeryaml.Text) keyType {
	used, found := table.column(name.Value)
	if !found {
		c.problems.Add(name.Line, "%s", table.noColumn(name.Value))
		return keyType{}
	}
	if problem := table.unusable(used, c.version); problem != "" {
		c.problems.Add(name.Line, "%s", problem)
		return keyType{}
	}

	kind := table.types[used.TypeOID]
	rule.Columns = append(rule.Columns, used.Name)
	rule.Types = append(rule.Types, family.ColumnType{Type: kind.Type, Modifier: used.Modifier})
	return kind
}

// typePart gives a part of the key a type, which must agree with the one that earlier rules gave it.
func (c *compiler) typePart(draft *draft, part int, kind keyType, line int) {
	unified, ok := unify(draft.parts[part], kind)
	if !ok {
		c.problems.Add(line, "<%s> is %s in an earlier table and %s here, so the two could spell one key differently: "+
			"use a column of the same type", draft.Pattern.Parts()[part], draft.parts[part].sql, kind.sql)
		return
	}
	draft.parts[part] = unified
}

// lookup gives a rule the query that finds the keys of changed rows.
func (c *compiler) lookup(ctx context.Context, draft *draft, rule *family.Rule, query stokeryaml.Text, table *table) error {
	problemsBefore := len(c.problems)
	var kinds []keyType
	for _, name := range changedColumns(query.Value) {
		if !slices.Contains(rule.Columns, name) {
			kind := c.useColumn(rule, table, stokeryaml.Text{Value: name, Line: query.Line})
			kinds = append(kinds, kind)
		}
	}
	if len(kinds) == 0 {
		c.problems.Add(query.Line, "a lookup must read the changed row, as changed.<column>; "+
			"to clear every key on any change, use `flush: true`")
	}
	if len(c.problems) > problemsBefore {
		return nil
	}

	written := userSQL{line: query.Line, what: "the lookup of family " + draft.Name, params: len(kinds)}
	from := rowsSQL("changed", rule.Columns, kinds) + " CROSS JOIN LATERAL " + subquerySQL(query.Value)
	sql, columns, err := c.selectParts(ctx, draft, written, from)
	if err != nil {
		return err
	}
	rule.Lookup = strings.Replace(sql, "SELECT", "SELECT DISTINCT", 1)
	return c.typeLookedUpParts(ctx, draft, columns, query.Line)
}

// typeLookedUpParts gives each part of the key the type of the lookup's column for it.
func (c *compiler) typeLookedUpParts(ctx context.Context, draft *draft, columns []pgconn.FieldDescription, line int) error {
	for part, column := range columns {
		kind, err := c.keyType(ctx, column.DataTypeOID)
		if err != nil {
			return err
		}
		if !kind.spellable() {
			c.problems.Add(line, "the lookup gives <%s> a type that cannot be spelled safely in a key: %s",
				draft.Pattern.Parts()[part], spellableTypes)
			continue
		}
		c.typePart(draft, part, kind, line)
	}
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
