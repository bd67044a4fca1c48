package catalog

import (
	"regexp"
	"slices"

	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
)

// mayTakeAnyColumn reports whether a query has something that would read a column which is added later: TABLE, NATURAL, or a star that
// is neither that of count(*) nor a product. A name that is spelled with escapes counts too, since its words cannot be told.
func mayTakeAnyColumn(query string) bool {
	return anyColumn.MatchString(harmlessStar.ReplaceAllString(query, "$1 "))
}

var (
	anyColumn = regexp.MustCompile(`(?i)\*|\btable\b|\bnatural\b|\bu&`)
	// harmlessStar keeps the word before a product, if that is a number or a qualified name, and so no keyword.
	harmlessStar = regexp.MustCompile(`\(\s*\*\s*\)|(\b\d+|\w\.\w+)[ \t]*\*`)
)

// noteColumns records which columns matter: for each rule those whose updates do not, and for the family those whose DDL does.
func (d *draft) noteColumns() {
	byRules := d.wordsOf()
	for i := range d.Rules {
		rule := &d.Rules[i]
		// A lookup may pass through a column that no value depends on.
		rule.Ignores = slices.DeleteFunc(d.unread(rule.Table), byRules.Names)
	}

	switch {
	case given(d.spec.Value):
		d.Reads = d.wordsOf(d.valueColumns()...)
	case d.query != nil && d.namesAllThatItReads():
		d.Reads = d.wordsOf(d.spec.Query.Value)
		d.Reads.Indirect = len(d.query.Definitions) > 0
		for _, columns := range d.query.Columns {
			d.Reads.Indirect = d.Reads.Indirect || slices.ContainsFunc(columns, func(name string) bool { return !d.Reads.Names(name) })
		}
	}
}

// unread returns the columns of a table that no value depends on, as far as that is known.
func (d *draft) unread(table family.Table) []string {
	switch {
	case d.query != nil:
		return d.query.Ignored(table)
	case given(d.spec.Value) && table == d.written[0].Table:
		return d.written[0].table.Unread(d.valueColumns())
	}
	return nil
}

// valueColumns returns those that a family with `value` reads beside its key's. A list is ordered by a unique index.
func (d *draft) valueColumns() []string {
	columns := []string{d.spec.Value.Value}
	if d.List {
		for _, index := range d.written[0].table.Unique {
			columns = append(columns, index.Columns...)
		}
	}
	return columns
}

// namesAllThatItReads reports whether the query has no *, no whole row, no function of the user's, and no table with row security.
func (d *draft) namesAllThatItReads() bool {
	mayReadAny := func(o *outline.Occurrence) bool { return o.Whole || d.query.Tables[o.Table.Name].RowSecurity }
	return !mayTakeAnyColumn(d.spec.Query.Value) && !d.query.UsesFunctions && !slices.ContainsFunc(d.query.Outline.Occurrences, mayReadAny)
}

// wordsOf returns the Reads of a family whose values depend on no more than some texts and its written rules name.
func (d *draft) wordsOf(texts ...string) *family.Reads {
	for _, rule := range d.written {
		texts = append(texts, rule.Columns...)
		texts = append(texts, rule.source.Lookup.Value)
	}
	return &family.Reads{Words: family.WordsOf(texts...)}
}
