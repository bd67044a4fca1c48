package capture

import (
	"errors"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
)

// binding is a family's rule, fitted to the columns that Postgres sends for one table.
type binding struct {
	family  *family.Family
	columns []int
	// always is set if no change tells the key, and unlessInsert if the old key
	// of an update or a delete is not sent.
	always, unlessInsert control.Reason
}

// bind returns the rules for a table, which lineage names along with those that it is a partition of.
func bind(families family.Set, relation *pglogrepl.RelationMessage, lineage []family.Table) []binding {
	var bindings []binding
	for _, f := range families.All() {
		for _, rule := range f.Rules {
			if !slices.Contains(lineage, rule.Table) {
				continue
			}
			b := binding{family: f}
			if rule.Flush {
				b.always = control.ReasonRule
			}
			for _, name := range rule.Columns {
				i := slices.IndexFunc(relation.Columns, func(c *pglogrepl.RelationMessageColumn) bool { return c.Name == name })
				if i < 0 {
					b.always = control.ReasonUnknownKey
				} else if relation.Columns[i].Flags&1 == 0 { // not in the replica identity
					b.unlessInsert = control.ReasonUnknownKey
				}
				b.columns = append(b.columns, i)
			}
			bindings = append(bindings, b)
		}
	}
	return bindings
}

// change is one row's change. An update has no old tuple if its identity stayed the same.
type change struct {
	insert   bool
	old, new *pglogrepl.TupleData
}

// keys returns the keys that c makes stale, or why the whole family must go.
func (b binding) keys(c change) (keys []string, flush control.Reason) {
	if b.always != "" {
		return nil, b.always
	}
	if b.unlessInsert != "" && !c.insert {
		return nil, b.unlessInsert
	}
	for _, tuple := range []*pglogrepl.TupleData{c.old, c.new} {
		if tuple == nil {
			continue
		}
		key, known := b.key(tuple, c.old)
		if !known {
			return nil, control.ReasonUnknownKey
		}
		if key != "" && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, ""
}

// key returns "" for a row that has no key which a reader could ask for.
func (b binding) key(tuple, old *pglogrepl.TupleData) (key string, known bool) {
	values := make([]string, len(b.columns))
	for part, i := range b.columns {
		column := tuple.Columns[i]
		if column.DataType == pglogrepl.TupleDataTypeToast && old != nil {
			column = old.Columns[i] // a large value that did not change is sent once at most
		}
		switch column.DataType {
		case pglogrepl.TupleDataTypeText:
			values[part] = string(column.Data)
		case pglogrepl.TupleDataTypeNull:
			return "", true
		default:
			return "", false
		}
	}
	key, err := b.family.Key(values...)
	if err != nil {
		return "", errors.Is(err, family.ErrOutOfBounds) // otherwise the column's type has changed
	}
	return key, true
}
