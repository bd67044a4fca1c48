package catalog

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
)

// draft is a family being compiled.
type draft struct {
	*family.Family
	spec  stokeryaml.Family
	parts []keyType
}

// rule checks one table of a family, and adds its rule.
func (c *compiler) rule(ctx context.Context, d *draft, source stokeryaml.Source, t *table) (err error) {
	rule, parts := family.Rule{Table: t.name(), Flush: source.Flush, Partitioned: t.Kind == "p"}, d.Pattern.Parts()
	for _, part := range slices.Sorted(maps.Keys(source.Columns)) {
		if !slices.Contains(parts, part) {
			c.problems.Add(source.Columns[part].Line, "the key %s has no part <%s>: %s", d.Pattern, part, config.Suggest(part, parts))
		}
	}
	switch {
	case source.Flush:
	case source.Lookup.Line > 0:
		err = c.lookup(ctx, d, &rule, source.Lookup, t)
	default:
		for i, part := range parts {
			name, renamed := source.Columns[part]
			if !renamed {
				name = stokeryaml.Text{Value: part, Line: source.Table.Line}
			}
			if _, found := t.column(part); !found && !renamed {
				c.problems.Add(name.Line, "for <%s> of the key on line %d, %s (under invalidated_by, `columns: {%[1]s: other_name}` maps it, and `lookup` finds it)", part, d.spec.KeyLine, t.noColumn(part))
			} else if kind := c.useColumn(&rule, t, name); kind.Type != "" {
				c.typePart(d, i, kind, name.Line)
			}
		}
	}
	if t.Kind == "p" && !subset(rule.Columns, t.Identity) {
		c.warnings.Add(source.Table.Line, "a new partition of %s does not inherit the replica identity: set it on each, or its updates will flush family %s", t.SQLName, d.Name)
	}
	d.Rules = append(d.Rules, rule)
	return err
}

// useColumn adds a column to a rule and returns its type, or the zero type after adding a problem.
func (c *compiler) useColumn(rule *family.Rule, t *table, name stokeryaml.Text) keyType {
	col, found := t.column(name.Value)
	kind := t.types[col.TypeOID]
	switch fix := t.identityFix(col.Name, c.version); {
	case !found:
		c.problems.Add(name.Line, "%s", t.noColumn(name.Value))
	case kind.Type == "" || col.Loose:
		c.problems.Add(name.Line, "%s.%s has type %s, whose values cannot be spelled safely in a key: %s", t.SQLName, col.SQLName, col.Declared, spellable)
	case col.Generated:
		c.problems.Add(name.Line, "%s.%s is generated, and Postgres leaves such columns out of its changes: key on the columns that it is made from", t.SQLName, col.SQLName)
	case fix != "":
		c.problems.Add(name.Line, "the replica identity of %s lacks %s, so Postgres would not report the old key when a row changes or goes. Run: %s", t.SQLName, col.SQLName, fix)
	default:
		rule.Columns, rule.Types = append(rule.Columns, col.Name), append(rule.Types, family.ColumnType{Type: kind.Type, Modifier: col.Modifier})
		return kind
	}
	return keyType{}
}

func (c *compiler) typePart(d *draft, i int, kind keyType, line int) {
	if unified, ok := unify(d.parts[i], kind); ok {
		d.parts[i] = unified
	} else {
		c.problems.Add(line, "<%s> is %s in an earlier table and %s here, so the two could spell one key differently: use a column of the same type", d.Pattern.Parts()[i], d.parts[i].sql, kind.sql)
	}
}

var changedColumn = regexp.MustCompile(`(?i)\bchanged\s*\.\s*(?:"((?:[^"]|"")+)"|([\pL_][\pL\pN_$]*))`)

// lookup makes the query that finds the keys of changed rows.
func (c *compiler) lookup(ctx context.Context, d *draft, rule *family.Rule, query stokeryaml.Text, t *table) error {
	var kinds []keyType
	before := len(c.problems)
	for _, m := range changedColumn.FindAllStringSubmatch(query.Value, -1) {
		if name := strings.ReplaceAll(m[1], `""`, `"`) + strings.ToLower(m[2]); !slices.Contains(rule.Columns, name) {
			kinds = append(kinds, c.useColumn(rule, t, stokeryaml.Text{Value: name, Line: query.Line}))
		}
	}
	if len(kinds) == 0 {
		c.problems.Add(query.Line, "a lookup must read the changed row, as changed.<column>; to clear every key on any change, use `flush: true`")
	}
	if len(c.problems) > before {
		return nil
	}
	from := rowsSQL("changed", rule.Columns, kinds) + " CROSS JOIN LATERAL (\n" + query.Value + "\n) AS q"
	sql, columns, err := c.selectParts(ctx, d, from, len(kinds), query.Line, "the lookup of family "+d.Name)
	rule.Lookup = strings.Replace(sql, "SELECT", "SELECT DISTINCT", 1)
	for i := 0; err == nil && i < len(columns); i++ {
		var kind keyType
		if kind, err = c.keyType(ctx, columns[i].DataTypeOID); kind.Type == "" {
			c.problems.Add(query.Line, "the lookup gives <%s> a type that cannot be spelled safely in a key: %s", d.Pattern.Parts()[i], spellable)
		} else {
			c.typePart(d, i, kind, query.Line)
		}
	}
	return err
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
