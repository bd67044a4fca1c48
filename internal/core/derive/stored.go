package derive

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
)

// Lack is a table for which a family has not every rule that it should.
type Lack struct {
	Table family.Table
	// Certain is false if a written lookup may do the same in another way.
	Certain bool
}

// Lacks returns the tables for which fresh has a rule that stored has not, unless their changes flush stored.
func Lacks(stored, fresh *family.Family) (lacks []Lack) {
	for _, wanted := range fresh.Rules {
		covers := func(own family.Rule) bool {
			return own.Table == wanted.Table && (own.Flush || own.ClearsTheSame(wanted))
		}
		isWrittenLookup := func(kept family.Rule) bool { return kept.Table == wanted.Table && !kept.Derived && kept.Lookup != "" }
		lack := Lack{Table: wanted.Table, Certain: !slices.ContainsFunc(fresh.Rules, isWrittenLookup)}
		if !slices.ContainsFunc(stored.Rules, covers) && !slices.Contains(lacks, lack) {
			lacks = append(lacks, lack)
		}
	}
	return lacks
}

// NewlyOpaque names a function that fresh cannot follow, and that stored could follow or did not call. It is "" if there is none.
func NewlyOpaque(stored, fresh *family.Family) string {
	for _, function := range fresh.Definitions {
		wasOpaque := func(d family.Definition) bool { return d.Opaque && d.Name == function.Name }
		if function.Opaque && !slices.ContainsFunc(stored.Definitions, wasOpaque) {
			return function.Name
		}
	}
	return ""
}
