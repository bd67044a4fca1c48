package derive

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/stokercache/stoker/internal/core/derive/outline"
)

// plan is what the query alone asks for.
type plan struct {
	// parts is what every path gives.
	parts partSet
	paths []path
	// unbound has the occurrences that have no path.
	unbound []*outline.Occurrence
}

// planFor finds a path for each of some occurrences. It takes the parts that the most of them can give, and of those the most parts.
func planFor(query *outline.Outline, occurrences []*outline.Occurrence) plan {
	choices := make([][]path, len(occurrences))
	gives := make([][]partSet, len(occurrences))
	for i, occurrence := range occurrences {
		choices[i] = pathsFrom(query, occurrence)
		for _, p := range choices[i] {
			gives[i] = append(gives[i], p.gives())
		}
	}
	choose := func(i int, parts partSet) int {
		return slices.IndexFunc(gives[i], func(given partSet) bool { return given.has(parts) })
	}

	all := partSet(1)<<len(query.Parts) - 1
	best := plan{parts: all}
	mostBound := 0
	for parts := partSet(1); parts <= all; parts++ {
		bound := 0
		for i := range occurrences {
			if choose(i, parts) >= 0 {
				bound++
			}
		}
		if bound > 0 && cmp.Or(bound-mostBound, bits.OnesCount(uint(parts))-bits.OnesCount(uint(best.parts))) > 0 {
			best.parts = parts
			mostBound = bound
		}
	}

	for i, occurrence := range occurrences {
		chosen := choose(i, best.parts)
		if chosen < 0 {
			best.unbound = append(best.unbound, occurrence)
			continue
		}
		best.paths = append(best.paths, choices[i][chosen])
	}
	best.paths = withRests(best.paths)
	return best
}

// withRests adds the rest of each path from each of its steps on.
func withRests(paths []path) []path {
	// Rule lookup-path: each table that a lookup reads has a rule for the rest of its path. Without it: a customer is
	// renamed; before the lookup runs, an order moves to another customer; the lookup does not find that order, and nothing else clears it.
	var all []path
	for _, p := range paths {
		for step := range p.steps {
			all = append(all, p.from(step))
		}
	}
	return all
}
