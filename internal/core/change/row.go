package change

import (
	"errors"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// Cell is a column's value in one version of a row. The zero Cell is a value that is not known.
type Cell struct {
	Text        string
	Known, Null bool
	// NoUnicode says that the value has no form in UTF-8, and so no Text.
	NoUnicode bool
}

// Action is what a row asks of capture.
type Action int

// The actions.
const (
	Ignore      Action = iota // no cached key needs it
	ClearKey                  // the row carries its key
	LookUp                    // a query must find the row's keys
	FlushFamily               // its keys cannot be known, or are too many
)

// Effect is an action with its argument.
type Effect struct {
	Action Action
	Key    string              // for ClearKey
	Reason invalidation.Reason // for FlushFamily
}

func flushFor(reason invalidation.Reason) Effect {
	return Effect{Action: FlushFamily, Reason: reason}
}

// Tally decides the effect of each row of a transaction. It counts the keys and lookups
// of each family, so that a large transaction becomes one flush.
type Tally struct {
	xid    uint32
	counts map[string]int // by family
}

// NewTally returns a Tally that has counted nothing.
func NewTally() *Tally { return &Tally{counts: map[string]int{}} }

// Begin says which transaction the next rows belong to, or 0 if that is not known.
// Debezium names it with every row, so the counts go on while it stays the same.
func (t *Tally) Begin(xid uint32) {
	if xid == 0 || xid != t.xid {
		clear(t.counts)
	}
	t.xid = xid
}

// Row returns the effect of one version, old or new, of a changed row. cells has the columns of the
// target's rule. flushAbove is the most keys and lookups that a transaction may give one family.
func (t *Tally) Row(target Target, cells []Cell, flushAbove int) Effect {
	if target.Rule.Flush {
		return flushFor(invalidation.ReasonRule)
	}

	needsLookup := target.Rule.Lookup != ""
	values := make([]string, len(cells))
	for i, cell := range cells {
		if !cell.Known || (cell.NoUnicode && needsLookup) {
			return flushFor(invalidation.ReasonUnknownKey)
		}
		if (cell.Null || cell.NoUnicode) && !needsLookup {
			return Effect{Action: Ignore} // no reader can ask for a key with such a part
		}
		values[i] = cell.Text
	}

	count := t.counts[target.Family.Name] + 1
	t.counts[target.Family.Name] = count
	switch {
	case count == flushAbove+1:
		return flushFor(invalidation.ReasonLarge)
	case count > flushAbove:
		// One flush covers the later rows too, since it waits until the whole transaction is visible.
		return Effect{Action: Ignore}
	case needsLookup:
		return Effect{Action: LookUp}
	}
	return spellKey(target.Family, values)
}

// spellKey returns the effect of a row that has a value for each part of its key, or of its group.
func spellKey(f *family.Family, values []string) Effect {
	key, err := f.Bound(values...)
	switch {
	case err == nil:
		return Effect{Action: ClearKey, Key: key}
	case errors.Is(err, family.ErrOutOfBounds):
		return Effect{Action: Ignore} // no reader can ask for it
	default:
		return flushFor(invalidation.ReasonUnknownKey) // the column's type has changed
	}
}

// ByColumn turns one or more rows into the arguments of a lookup: an array for each column, with nil for null.
func ByColumn(rows [][]Cell) [][]*string {
	columns := make([][]*string, len(rows[0]))
	for _, row := range rows {
		for i := range row {
			var value *string
			if !row[i].Null {
				value = &row[i].Text
			}
			columns[i] = append(columns[i], value)
		}
	}
	return columns
}
