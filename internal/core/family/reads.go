package family

import (
	"slices"
	"strings"
	"unicode"
)

// Reads says which columns can matter to a family whose query names all that it reads: it has no *, no whole row and no function of the user's.
//
// It goes by words and not by columns, since a new column can take over a name that meant something else before.
type Reads struct {
	// Words has those of the family's query and rules, as WordsOf gives them.
	Words []string `json:"words"`
	// Indirect says that it also reads columns that it does not name, as through a view. A new column is never one of those.
	Indirect bool `json:"indirect,omitempty"`
}

// Alteration is what DDL has done to a table.
type Alteration struct {
	// Whole says that any row may read differently, or have come or gone.
	Whole bool
	// Added and Changed name columns. One that was renamed is in both, and one that was dropped is changed.
	Added, Changed []string
}

// WordsOf returns the runs of letters, digits and underscores in texts, in lower case, sorted and each once.
func WordsOf(texts ...string) []string {
	isBreak := func(r rune) bool { return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	words := strings.FieldsFunc(strings.ToLower(strings.Join(texts, " ")), isBreak)
	slices.Sort(words)
	return slices.Compact(words)
}

// Names reports whether a column may be among those that are named.
func (r *Reads) Names(column string) bool {
	return !slices.ContainsFunc(WordsOf(column), func(word string) bool { return !slices.Contains(r.Words, word) })
}

// AlteredBy reports whether an alteration of one of f's tables may have changed any of its values.
func (f *Family) AlteredBy(a Alteration) bool {
	if a.Whole {
		return true
	}
	if f.Reads == nil {
		return len(a.Added)+len(a.Changed) > 0
	}
	if f.Reads.Indirect && len(a.Changed) > 0 {
		return true
	}
	return slices.ContainsFunc(slices.Concat(a.Added, a.Changed), f.Reads.Names)
}
