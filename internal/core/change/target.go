package change

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// Target is one rule of a family.
type Target struct {
	Family *family.Family
	Rule   *family.Rule
}

// Targets returns the rules for a table. lineage names the table, and those that it is a partition of.
func Targets(families family.Set, lineage []family.Table) []Target {
	var targets []Target
	for _, f := range families.All() {
		for i, rule := range f.Rules {
			if slices.Contains(lineage, rule.Table) {
				targets = append(targets, Target{Family: f, Rule: &f.Rules[i]})
			}
		}
	}
	return targets
}

// LookupDepth bounds the joins between a changed row and a key. A derived lookup knows its own,
// and each written one may add one to those.
func (t Target) LookupDepth() int {
	written, mostJoins := 0, 0
	for _, rule := range t.Family.Rules {
		if rule.Lookup != "" && !rule.Derived {
			written++
		}
		mostJoins = max(mostJoins, rule.Joins)
	}
	return max(1, written+mostJoins)
}

// Cause returns how messages name the target.
func (t Target) Cause() Cause {
	for i := range t.Family.Rules {
		if &t.Family.Rules[i] == t.Rule {
			return Cause{Family: t.Family.Name, Table: t.Rule.Table, Rule: i + 1}
		}
	}
	return Cause{Family: t.Family.Name}
}

// Cause is why keys of a family are cleared. It has only the family if no changed row is behind that.
type Cause struct {
	Family string
	Table  family.Table
	Rule   int // among the family's, from 1
}

// Unmatched returns the flushes for a change to a table that no rule names. It may be a partition
// that has been dropped since, of any partitioned table.
func Unmatched(families family.Set) []invalidation.Flush {
	var flushes []invalidation.Flush
	for _, f := range families.All() {
		if slices.ContainsFunc(f.Rules, func(rule family.Rule) bool { return rule.Partitioned }) {
			flushes = append(flushes, invalidation.FlushOf(f, invalidation.ReasonUnknownKey))
		}
	}
	return flushes
}

// Column is one of those that Postgres sends for a table.
type Column struct {
	Name       string
	InIdentity bool // Postgres reports its old value too
}

// NotSent is the position of a rule's column that Postgres does not send.
const NotSent = -1

// Binding is a target, fitted to the columns that Postgres sends for one table.
type Binding struct {
	Target
	// Positions has the place of each of the rule's columns in a row, or NotSent.
	Positions []int
	// KnowsOldKey is whether all those columns are in the replica identity. If not, an update
	// or a delete does not say which key the row had, and the family must be flushed.
	KnowsOldKey bool
	// Watched has the places of the columns that values may depend on. It is nil if an update cannot show
	// that those are unchanged, since Postgres does not report the old value of each.
	Watched []int
}

// Bind fits each target to a table's columns.
func Bind(targets []Target, columns []Column) []Binding {
	var bindings []Binding
	for _, target := range targets {
		binding := Binding{Target: target, KnowsOldKey: true, Watched: watched(target.Rule, columns)}
		for _, name := range target.Rule.Columns {
			position := slices.IndexFunc(columns, func(column Column) bool { return column.Name == name })
			binding.Positions = append(binding.Positions, position)
			// Rule old-join-columns: a rule whose columns Postgres does not report for the old row flushes. Without it: an item
			// moves to another order; only the new order is cleared, and no lookup can find the old one any more.
			if position == NotSent || !columns[position].InIdentity {
				binding.KnowsOldKey = false
			}
		}
		bindings = append(bindings, binding)
	}
	return bindings
}

func watched(rule *family.Rule, columns []Column) []int {
	if len(rule.Ignores) == 0 {
		return nil
	}
	positions := []int{}
	for i, column := range columns {
		if slices.Contains(rule.Ignores, column.Name) {
			continue
		}
		if !column.InIdentity {
			return nil
		}
		positions = append(positions, i)
	}
	return positions
}
