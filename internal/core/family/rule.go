package family

import (
	"slices"
	"strings"
)

// Rule says which keys a change to a table makes stale.
type Rule struct {
	Table Table `json:"table"`
	// Columns has the column of each of the family's BoundParts, or those that Lookup takes.
	Columns []string     `json:"columns,omitempty"`
	Types   []ColumnType `json:"types,omitempty"`
	// Spellings is how the columns were declared. If that changes, the family is not cached until it is applied again.
	Spellings []string `json:"spellings,omitempty"`
	// Lookup takes an array of text for each column and returns the BoundParts of keys as text.
	Lookup string `json:"lookup,omitempty"`
	// Flush is set, and Columns is not, if any change clears the whole family.
	Flush       bool `json:"flush,omitempty"`
	Partitioned bool `json:"partitioned,omitempty"`

	// Derived says that the rule comes from the family's query, and was not written.
	Derived bool `json:"derived,omitempty"`
	// Joins is how many tables a derived Lookup reads.
	Joins int `json:"joins,omitempty"`
	// Ignores has the columns that no value depends on. It is not those that are read, since a query with * reads a new column too.
	Ignores []string `json:"ignores,omitempty"`
}

// ColumnType is a column's type, with its precision or scale as pg_attribute.atttypmod has it.
type ColumnType struct {
	Type     Type `json:"type"`
	Modifier int  `json:"modifier"`
}

// ClearsTheSame reports whether two rules find the same keys for every change.
func (r Rule) ClearsTheSame(other Rule) bool {
	return r.Table == other.Table && r.Flush == other.Flush && r.Lookup == other.Lookup && slices.Equal(r.Columns, other.Columns)
}

// Definition is a view or a function that a family's rules were derived through.
type Definition struct {
	// Kind is "view" or "function".
	Kind string `json:"kind"`
	OID  uint32 `json:"oid"`
	Name string `json:"name"`
	// Version changes whenever it is replaced.
	Version string `json:"version"`
	// Opaque says that it is a function which may read any table.
	Opaque bool `json:"opaque,omitempty"`
}

// The text around a user's query in a statement that is stored. Package sqltext writes it.
const (
	beforeSubquery = "(\n"
	afterSubquery  = "\n) AS "
)

// Subquery returns the query that a stored Load or Lookup was made around, or "".
func Subquery(statement string) string {
	begin := strings.Index(statement, beforeSubquery)
	end := strings.LastIndex(statement, afterSubquery)
	if begin < 0 || end < begin {
		return ""
	}
	return statement[begin+len(beforeSubquery) : end]
}

// Describe says what a change to the table of one of f's rules clears.
func (f *Family) Describe(rule Rule) string {
	switch {
	case rule.Flush:
		return "flushes the family"
	case len(f.Types) == 0:
		return "clears " + f.Pattern.String()
	case len(f.BoundParts()) == 0:
		return "clears every key"
	case rule.Lookup != "" && f.Group != nil:
		return "clears the groups that this finds: " + oneLine(Subquery(rule.Lookup))
	case rule.Lookup != "":
		return "clears the keys that this finds: " + oneLine(Subquery(rule.Lookup))
	}

	var pairs []string
	for i, name := range f.BoundNames() {
		pairs = append(pairs, "<"+name+"> is the row's "+rule.Columns[i])
	}
	if f.Group != nil {
		return "clears all keys whose " + strings.Join(pairs, ", and whose ")
	}
	return "clears the key whose " + strings.Join(pairs, ", and whose ")
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
