package derive

import (
	"cmp"
	"slices"

	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
)

// Written is a rule of invalidated_by.
type Written struct {
	Table family.Table
	Flush bool
	// Parts has the places of the parts that it gives. Unless it is a lookup, Columns has the column of each.
	Parts   []int
	Columns []string
	// Lookup is the outline of a query that joins the table to the lookup, and that to the key. It is nil if
	// there is no lookup, or that is not understood. Its first occurrence is the changed row.
	Lookup   *outline.Outline
	IsLookup bool
}

// Verdict is what becomes of a written rule.
type Verdict int

// The verdicts. A rule stays unless its verdict is ReadsItself or a later one.
const (
	Confirmed   Verdict = iota // it flushes, or is what the query asks for
	Beyond                     // it may be for what no query shows: a loader, or a function that cannot be followed
	Trusted                    // the query can neither confirm nor refute it, and would flush
	Unconfirmed                // its lookup is not the one that the query asks for, which runs beside it
	ReadsItself                // its lookup reads the changed row, which may be gone or different by then
	Wrong                      // the query ties the table to the key in another way
	Needless                   // it gives fewer parts than the query does
)

// Stays reports whether the rule is kept.
func (v Verdict) Stays() bool { return v < ReadsItself }

// Rules is all of a family's rules.
type Rules struct {
	// Parts has the places of the parts that every rule gives, but those that flush. If those are not all, the keys are in groups.
	Parts []int
	// Verdicts has one for each written rule.
	Verdicts []Verdict
	// Derived has the further rules. An unbound one flushes the family, unless Parts is empty.
	Derived []Rule
	// Flushes has the tables whose written rules are gone, with nothing to take their place.
	Flushes []family.Table
}

// Settle derives the rules of a query, and weighs the written ones. For a family with no query, that has only Parts.
// ignored has tables that are known not to matter.
func Settle(query *outline.Outline, written []Written, ignored []family.Table) Rules {
	flushed := func(table family.Table) bool {
		return slices.ContainsFunc(written, func(w Written) bool { return w.Table == table && w.Flush })
	}
	needed := planFor(query, slices.DeleteFunc(slices.Clone(query.Occurrences), func(o *outline.Occurrence) bool {
		return flushed(o.Table.Name) || slices.Contains(ignored, o.Table.Name)
	}))

	var settled Rules
	var trusted []family.Table
	parts := needed.parts
	bindsAny := len(needed.paths) > 0
	for _, w := range written {
		verdict := needed.judge(query, w)
		settled.Verdicts = append(settled.Verdicts, verdict)
		if verdict == Trusted {
			trusted = append(trusted, w.Table)
		}
		if verdict.Stays() && !w.Flush {
			parts &= setOf(w.Parts)
			bindsAny = true
		}
		if !verdict.Stays() && !needed.reads(w.Table) && !slices.Contains(settled.Flushes, w.Table) {
			settled.Flushes = append(settled.Flushes, w.Table)
		}
	}

	unbound := slices.DeleteFunc(needed.unbound, func(o *outline.Occurrence) bool { return slices.Contains(trusted, o.Table.Name) })
	if !bindsAny && len(unbound) > 0 {
		parts = 0
	}
	settled.Parts = parts.list()

	for _, occurrence := range unbound {
		why := cmp.Or(occurrence.Obstacle, "no equality ties its rows to the key; OR, ranges, LIKE, ANY and NOT IN do not")
		settled.add(Rule{Table: occurrence.Table, Unbound: why})
	}
	for _, p := range needed.paths {
		table := p.steps[0].Table.Name
		isWritten := func(w Written) bool { return w.follows(query, p, needed.parts) }
		hasUnbound := slices.ContainsFunc(unbound, func(o *outline.Occurrence) bool { return o.Table.Name == table })
		if !flushed(table) && !hasUnbound && !slices.ContainsFunc(written, isWritten) {
			settled.add(p.rule(query, parts))
		}
	}
	return settled
}

func (r *Rules) add(rule Rule) {
	if !slices.ContainsFunc(r.Derived, rule.same) {
		r.Derived = append(r.Derived, rule)
	}
}

func (p plan) reads(table family.Table) bool {
	return p.leavesUnbound(table) || slices.ContainsFunc(p.paths, func(p path) bool { return p.steps[0].Table.Name == table })
}

func (p plan) leavesUnbound(table family.Table) bool {
	return slices.ContainsFunc(p.unbound, func(o *outline.Occurrence) bool { return o.Table.Name == table })
}

func (p plan) judge(query *outline.Outline, w Written) Verdict {
	switch {
	case w.Flush || slices.ContainsFunc(p.paths, func(needed path) bool { return w.follows(query, needed, p.parts) }):
		return Confirmed
	case w.readsItself(): // (rule lookup-not-itself)
		return ReadsItself
	case len(w.Parts) == 0 && len(query.Parts) > 0 && p.reads(w.Table):
		return Needless
	case p.leavesUnbound(w.Table) && slices.ContainsFunc(w.Parts, query.Unfolded):
		return Wrong // it clears one spelling of many
	case p.leavesUnbound(w.Table):
		return Trusted
	case !p.reads(w.Table) || len(query.Opaque) > 0:
		return Beyond
	case !setOf(w.Parts).has(p.parts):
		return Needless
	case w.IsLookup:
		return Unconfirmed
	}
	return Wrong
}

// follows reports whether a written rule finds just what a path does.
func (w Written) follows(query *outline.Outline, p path, parts partSet) bool {
	if w.Flush || w.Table != p.steps[0].Table.Name || !setOf(w.Parts).has(parts) {
		return false
	}
	wanted := p.rule(query, parts)
	if !w.IsLookup {
		var columns []string
		for _, part := range parts.list() {
			columns = append(columns, w.Columns[slices.Index(w.Parts, part)])
		}
		return wanted.Lookup == "" && slices.Equal(columns, wanted.Columns)
	}

	if w.Lookup == nil || w.Lookup.Filters > 0 || w.readsItself() {
		return false
	}
	return slices.ContainsFunc(pathsFrom(w.Lookup, w.Lookup.Occurrences[0]), func(own path) bool {
		equalities := len(w.Parts)
		for i := 1; i < len(own.steps); i++ {
			equalities += len(own.links(own.steps[i-1], own.steps[i]))
		}
		hasNoMore := len(own.steps) == len(w.Lookup.Occurrences) && equalities == w.Lookup.Equalities
		return hasNoMore && own.gives().has(parts) && own.rule(query, parts).same(wanted)
	})
}

// readsItself reports whether the lookup finds a row of the changed table by the changed row's own unique columns.
func (w Written) readsItself() bool {
	if w.Lookup == nil {
		return false
	}
	changed := w.Lookup.Occurrences[0]
	for _, other := range w.Lookup.Occurrences[1:] {
		if other.Table.Name != w.Table {
			continue
		}
		classes := classesOf(w.Lookup.Conditions(other))
		for i, index := range changed.Unique {
			same := true
			for j, term := range index {
				same = same && slices.ContainsFunc(classes, func(c class) bool { return c.has(term) && c.has(other.Unique[i][j]) })
			}
			if same {
				return true
			}
		}
	}
	return false
}
