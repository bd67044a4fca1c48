package derive

import (
	"slices"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/derive/outline"
)

// Rule is a derived rule, before it has the form in which it is stored.
type Rule struct {
	Table *facts.Table
	// Columns has the column of each part that the rules give, or those that Lookup reads as changed.<column>.
	Columns []string
	// Lookup selects those parts, under their names.
	Lookup string
	// Probes has an element for each table that Lookup reads.
	Probes []Probe
	// Unbound says why a change cannot be tied to any part. It is "" if it can.
	Unbound string
}

// Probe is the columns by which a lookup finds rows of a table. It has none if that is by an expression.
type Probe struct {
	Table   *facts.Table
	Columns []string
}

func (r Rule) same(other Rule) bool {
	return r.Table.Name == other.Table.Name && r.Lookup == other.Lookup && slices.Equal(r.Columns, other.Columns)
}

// changedRow is the alias of the changed row in a lookup.
const changedRow = "changed"

// rule returns the path's rule for some of the parts that it gives.
func (p path) rule(query *outline.Outline, parts partSet) Rule {
	rule := Rule{Table: p.steps[0].Table}
	if parts == 0 || len(p.steps) == 1 && p.spellsKeys(query, parts) {
		for _, part := range parts.list() {
			rule.Columns = append(rule.Columns, p.end(part).Columns[0])
		}
		return rule
	}

	// Rule lookup-not-itself: a lookup takes the changed row's columns from the change, and never reads that row. Without it:
	// an item is deleted; the lookup looks for it, to find its order; it finds nothing, and the order goes on showing the item.
	aliases := p.aliases()
	var selected, tables, conditions []string
	for _, part := range parts.list() {
		selected = append(selected, selectAs(p.end(part), aliases[len(aliases)-1], query.Parts[part].Name))
		if len(p.steps) == 1 {
			rule.Columns = append(rule.Columns, p.end(part).Columns...)
		}
	}
	for i := 1; i < len(p.steps); i++ {
		table := p.steps[i].Table
		tables = append(tables, tableAs(table, aliases[i]))

		probe := Probe{Table: table}
		for _, l := range p.links(p.steps[i-1], p.steps[i]) {
			conditions = append(conditions, l.to.SQL(aliases[i])+" = "+l.from.SQL(aliases[i-1]))
			if i == 1 {
				rule.Columns = append(rule.Columns, l.from.Columns...)
			}
			if l.to.IsColumn() {
				probe.Columns = append(probe.Columns, l.to.Columns[0])
			}
		}
		rule.Probes = append(rule.Probes, probe)
	}

	rule.Columns = slices.Compact(slices.Sorted(slices.Values(rule.Columns)))
	rule.Lookup = "SELECT " + strings.Join(selected, ", ")
	if len(tables) > 0 {
		slices.Sort(conditions)
		rule.Lookup += " FROM " + strings.Join(tables, ", ") + " WHERE " + strings.Join(conditions, " AND ")
	}
	return rule
}

// spellsKeys reports whether columns of the last row are the parts, with no need for Postgres to compute them.
func (p path) spellsKeys(query *outline.Outline, parts partSet) bool {
	return !slices.ContainsFunc(parts.list(), func(part int) bool {
		foldsAsKeysDo := query.Folded(part) != "" && p.end(part).IsLowerOfColumn()
		return !p.end(part).IsColumn() && !foldsAsKeysDo
	})
}

// aliases names each step by its table, so that equal paths have equal text.
func (p path) aliases() []string {
	aliases := []string{changedRow}
	for _, step := range p.steps[1:] {
		alias := facts.Quote(step.Table.Name.Name)
		for number := 2; slices.Contains(aliases, alias); number++ {
			alias = "t" + strconv.Itoa(number)
		}
		aliases = append(aliases, alias)
	}
	return aliases
}

func tableAs(table *facts.Table, alias string) string {
	if alias == facts.Quote(table.Name.Name) {
		return table.SQLName
	}
	return table.SQLName + " " + alias
}

func selectAs(term outline.Term, alias, name string) string {
	if term.IsColumn() && term.Columns[0] == name {
		return term.SQL(alias)
	}
	return term.SQL(alias) + " AS " + facts.Quote(name)
}
