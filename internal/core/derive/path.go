package derive

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/derive/outline"
)

// partSet has a bit for each part of the key.
type partSet uint

func setOf(parts []int) (set partSet) {
	for _, part := range parts {
		set |= 1 << part
	}
	return set
}

func (s partSet) has(other partSet) bool { return s&other == other }

func (s partSet) list() []int {
	parts := []int{}
	for part := 0; s>>part != 0; part++ {
		if s.has(1 << part) {
			parts = append(parts, part)
		}
	}
	return parts
}

// class is terms that are all equal.
type class []outline.Term

// classesOf joins equalities that share a side.
func classesOf(conditions []outline.Equality) []class {
	var classes []class
	for _, condition := range conditions {
		merged := class{condition.Left, condition.Right}
		classes = slices.DeleteFunc(classes, func(other class) bool {
			shares := other.has(condition.Left) || other.has(condition.Right)
			if shares {
				merged = append(merged, other...)
			}
			return shares
		})
		classes = append(classes, merged)
	}
	return classes
}

func (c class) has(term outline.Term) bool {
	return slices.ContainsFunc(c, func(t outline.Term) bool { return t.ID() == term.ID() })
}

func (c class) parts() (set partSet) {
	for _, term := range c {
		if term.IsPart() {
			set |= 1 << term.Part
		}
	}
	return set
}

// termOf returns the simplest term of an occurrence.
func (c class) termOf(occurrence *outline.Occurrence) (best outline.Term, found bool) {
	for _, term := range c {
		if term.Occurrence == occurrence && (!found || len(term.SQL("")) < len(best.SQL(""))) {
			best = term
			found = true
		}
	}
	return best, found
}

// path is a chain of occurrences. A row of the first matters to a key only if it is joined, along
// the chain, to a row of the last, whose own columns give some parts of that key.
//
// All parts come from that one row. If two rows each had a part, and each one's lookup read the other, then
// deleting both would leave nothing to find the key by.
type path struct {
	steps []*outline.Occurrence
	// classes has the conditions of the occurrence that the path was found for.
	classes []class
	cost    int
}

// unselective is the cost of a join on nothing but parts of the key, such as a tenant. It may find very many rows.
const unselective = 100

// pathsFrom returns the cheapest path to each occurrence that can be reached, cheapest first.
func pathsFrom(query *outline.Outline, first *outline.Occurrence) []path {
	var paths []path
	frontier := []path{{steps: []*outline.Occurrence{first}, classes: classesOf(query.Conditions(first))}}
	for len(frontier) > 0 {
		cheapest := slices.MinFunc(frontier, func(a, b path) int { return a.cost - b.cost })
		frontier = slices.DeleteFunc(frontier, func(p path) bool { return p.last() == cheapest.last() })
		paths = append(paths, cheapest)

		for _, next := range query.Occurrences {
			links := cheapest.links(cheapest.last(), next)
			if len(links) == 0 || slices.ContainsFunc(paths, func(p path) bool { return p.last() == next }) {
				continue
			}
			longer := path{steps: append(slices.Clone(cheapest.steps), next), classes: cheapest.classes, cost: cheapest.cost + 1}
			if !slices.ContainsFunc(links, func(l link) bool { return !l.isPart }) {
				longer.cost += unselective
			}
			frontier = append(frontier, longer)
		}
	}
	return paths
}

func (p path) last() *outline.Occurrence { return p.steps[len(p.steps)-1] }

// link is an equality between two occurrences.
type link struct {
	from, to outline.Term
	isPart   bool // both equal a part of the key
}

func (p path) links(from, to *outline.Occurrence) []link {
	var links []link
	for _, c := range p.classes {
		fromTerm, hasFrom := c.termOf(from)
		toTerm, hasTo := c.termOf(to)
		if hasFrom && hasTo {
			links = append(links, link{from: fromTerm, to: toTerm, isPart: c.parts() != 0})
		}
	}
	return links
}

// gives returns the parts that the path's last row has.
func (p path) gives() (set partSet) {
	for _, c := range p.classes {
		if _, found := c.termOf(p.last()); found {
			set |= c.parts()
		}
	}
	return set
}

// end returns the term of the last row for a part that the path gives.
func (p path) end(part int) outline.Term {
	for _, c := range p.classes {
		if term, found := c.termOf(p.last()); found && c.parts().has(1<<part) {
			return term
		}
	}
	return outline.Term{}
}

// from returns the rest of the path from one of its steps on.
func (p path) from(step int) path { return path{steps: p.steps[step:], classes: p.classes} }
