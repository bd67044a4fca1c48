package outline

import (
	"slices"

	"github.com/sqlc-dev/oliphant/ast"
)

// rowSources is what a block's rows come from. Only a warning depends on it.
type rowSources struct {
	one, many bool // whatever the others say
	tables    []*Occurrence
	blocks    []*block
	// tests has the subqueries of IN, which add no rows.
	tests []*block
	// groups has the terms for each of whose values there is one row. It is nil if there is no such grouping.
	groups []Term
}

// noteRows records where the rows of a plain SELECT come from.
func (w *walker) noteRows(statement *ast.SelectStmt, distinctOn []*ast.Node, outputs []output, body *block, at place) {
	rows := &at.block.rows
	rows.blocks = append(rows.blocks, body)
	rows.many = at.found.returnsSet || len(statement.GetValuesLists()) > 1
	switch {
	case len(distinctOn) > 0:
		rows.groups = w.terms(distinctOn, at)
	case len(statement.GetGroupClause()) > 0:
		rows.groups = w.terms(statement.GetGroupClause(), at)
	case at.found.aggregate:
		rows.one = !rows.many
	case len(statement.GetDistinctClause()) > 0:
		for _, o := range outputs {
			rows.groups = append(rows.groups, o.term)
		}
	}
}

// uniqueTerms returns the terms of each unique index of an occurrence.
func (w *walker) uniqueTerms(occurrence *Occurrence) [][]Term {
	at := place{scope: &scope{relations: []*relation{relationOf(occurrence)}}}
	var indexes [][]Term
	for _, index := range occurrence.Table.Unique {
		var terms []Term
		for _, text := range index {
			for _, target := range w.targets(w.parse("SELECT "+text).GetSelectStmt().GetTargetList(), at) {
				terms = append(terms, target.term)
			}
		}
		indexes = append(indexes, terms)
	}
	return indexes
}

// OneRow reports whether the query gives one row at most, as far as its unique indexes tell.
func (o *Outline) OneRow() bool {
	count := rowCount{pinned: map[ID]bool{}, single: map[*Occurrence]bool{}}
	for {
		before := count.known()
		one := count.atMostOne(o.root)
		if one || count.known() == before {
			return one
		}
	}
}

// rowCount has the terms that can have only one value for a key, and the occurrences that can have only one row.
type rowCount struct {
	pinned map[ID]bool
	single map[*Occurrence]bool
	ones   []*block // that give one row at most
}

func (c *rowCount) known() int { return len(c.pinned) + len(c.single) + len(c.ones) }

func (c *rowCount) isPinned(t Term) bool {
	if t.kind == unknown {
		return false
	}
	return t.kind == constant || t.kind == ofKey || c.pinned[t.ID()] || c.single[t.Occurrence] || slices.ContainsFunc(c.ones, t.home.within)
}

func (c *rowCount) allPinned(terms []Term) bool {
	return !slices.ContainsFunc(terms, func(t Term) bool { return !c.isPinned(t) })
}

// atMostOne learns what it can from a block, and reports whether that is known to give one row at most.
func (c *rowCount) atMostOne(b *block) bool {
	one := !b.rows.many
	for _, child := range b.rows.tests {
		c.atMostOne(child)
	}
	for _, child := range b.rows.blocks {
		one = c.atMostOne(child) && one
	}
	for _, equality := range b.equalities {
		if c.isPinned(equality.Left) || c.isPinned(equality.Right) {
			c.pinned[equality.Left.ID()] = true
			c.pinned[equality.Right.ID()] = true
		}
	}
	for _, occurrence := range b.rows.tables {
		if slices.ContainsFunc(occurrence.Unique, c.allPinned) {
			c.single[occurrence] = true
		}
		one = one && c.single[occurrence]
	}

	oneGroup := b.rows.groups != nil && c.allPinned(b.rows.groups) && !b.rows.many
	one = one || oneGroup || b.rows.one
	if one && !slices.Contains(c.ones, b) {
		c.ones = append(c.ones, b)
	}
	return one
}
