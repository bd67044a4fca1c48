package outline

import (
	"slices"

	"github.com/sqlc-dev/oliphant/ast"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/family"
)

// from reads an item of a FROM, and returns it. It adds the relations that can be named afterwards to the scope.
func (w *walker) from(item *ast.Node, at place) *relation {
	var read *relation
	switch node := item.GetNode().(type) {
	case *ast.Node_JoinExpr:
		return w.join(node.JoinExpr, at)
	case *ast.Node_RangeVar:
		read = w.named(node.RangeVar, at).renamed(node.RangeVar.GetAlias())
	case *ast.Node_RangeSubselect:
		subquery := node.RangeSubselect
		read = w.subquery(subquery.GetSubquery().GetSelectStmt(), at).renamed(subquery.GetAlias())
	case *ast.Node_RangeTableSample:
		read = w.sample(node.RangeTableSample, at)
	case *ast.Node_RangeFunction:
		read = w.unknownRows(item, at).renamed(node.RangeFunction.GetAlias())
	default:
		read = w.unknownRows(item, at)
	}
	at.scope.relations = append(at.scope.relations, read)
	return read
}

// unknownRows reads an item, such as a function, whose columns are no table's.
func (w *walker) unknownRows(item *ast.Node, at place) *relation {
	w.Filters++
	at.found = &findings{}
	w.visit(item, at)
	if at.found.returnsSet || item.GetRangeFunction() == nil {
		at.block.rows.many = true
	}
	return &relation{unlisted: true}
}

// sample reads a TABLESAMPLE, whose rows depend on where all rows lie.
func (w *walker) sample(node *ast.RangeTableSample, at place) *relation {
	w.visitAll(at, append(slices.Clone(node.GetArgs()), node.GetRepeatable())...)
	at.block.rows.many = true
	table := node.GetRelation().GetRangeVar()
	read := w.named(table, place{scope: at.scope, block: w.newBlock(nil)}).renamed(table.GetAlias())
	for _, occurrence := range read.tables {
		occurrence.Whole = true
		occurrence.blame("it is read by TABLESAMPLE")
	}
	return &relation{alias: read.alias, unlisted: true}
}

// named reads a CTE, a view or a table.
func (w *walker) named(node *ast.RangeVar, at place) *relation {
	name := family.Table{Schema: node.GetSchemaname(), Name: node.GetRelname()}
	var read *relation
	if definition := at.scope.cte(name.Name); definition != nil && name.Schema == "" {
		read = w.common(definition, at)
	} else if view, isView := w.catalog.Views[name]; isView {
		read = w.subquery(w.parse(view).GetSelectStmt(), place{scope: &scope{}, block: at.block})
	} else if table := w.catalog.Tables[name]; table != nil {
		read = w.occurrence(table, at.block)
	} else {
		read = &relation{unlisted: true}
		at.block.rows.many = true
	}
	read.alias = name.Name
	return read
}

func (w *walker) occurrence(table *facts.Table, in *block) *relation {
	occurrence := &Occurrence{Table: table, InFunction: len(w.calls) > 0, block: in}
	occurrence.Unique = w.uniqueTerms(occurrence)
	w.Occurrences = append(w.Occurrences, occurrence)
	in.rows.tables = append(in.rows.tables, occurrence)
	return relationOf(occurrence)
}

func relationOf(occurrence *Occurrence) *relation {
	read := &relation{tables: []*Occurrence{occurrence}}
	for _, c := range occurrence.Table.Columns {
		read.columns = append(read.columns, output{name: c.Name, term: columnTerm(occurrence, c)})
	}
	return read
}

// subquery reads a SELECT whose rows are joined to those of the place's block.
func (w *walker) subquery(statement *ast.SelectStmt, at place) *relation {
	query, outputs := w.query(statement, at)
	at.block.required = append(at.block.required, query)
	at.block.rows.blocks = append(at.block.rows.blocks, query)
	return &relation{columns: outputs, unlisted: len(statement.GetValuesLists()) > 0}
}

// common reads a CTE anew, as if it were written here.
func (w *walker) common(c *cte, at place) *relation {
	alias := &ast.Alias{Colnames: c.definition.GetAliascolnames()}
	if c.reading {
		c.recursive = true
		return (&relation{unlisted: true}).renamed(alias)
	}

	c.reading = true
	wrapper := w.newBlock(at.block)
	read := w.subquery(c.definition.GetCtequery().GetSelectStmt(), place{scope: c.scope, block: wrapper})
	c.reading = false

	// A row of one round can give any rows in the next.
	wrapper.barrier = c.recursive
	at.block.required = append(at.block.required, wrapper)
	at.block.rows.blocks = append(at.block.rows.blocks, wrapper)
	return read.renamed(alias)
}

// join reads a JOIN. A side that may be null gets a block of its own. The ON of a left or right join
// belongs to that block, since it does not leave out any row of the other side. That of a full join binds nothing.
func (w *walker) join(node *ast.JoinExpr, at place) *relation {
	kind := node.GetJointype()
	first := len(at.scope.relations)
	on := at
	var nullable []*relation
	side := func(item *ast.Node, preservedBy ast.JoinType) *relation {
		if kind == ast.JoinType_JOIN_INNER || kind == preservedBy {
			return w.from(item, at)
		}
		w.Filters++
		on.block = w.newBlock(at.block)
		at.block.rows.blocks = append(at.block.rows.blocks, on.block)

		before := len(at.scope.relations)
		read := w.from(item, on)
		nullable = slices.Concat(nullable, at.scope.relations[before:], []*relation{read})
		return read
	}
	left := side(node.GetLarg(), ast.JoinType_JOIN_LEFT)
	right := side(node.GetRarg(), ast.JoinType_JOIN_RIGHT)

	if kind == ast.JoinType_JOIN_FULL {
		w.visitAll(at, node.GetQuals())
	} else {
		w.condition(node.GetQuals(), on)
		for _, name := range names(node.GetUsingClause()) {
			w.equate(left.term(name), right.term(name), true, on.block)
		}
	}
	makeNullable(nullable)

	merged := merge(node, left, right)
	if node.GetAlias() != nil { // it hides the names inside it
		at.scope.relations = append(at.scope.relations[:first], merged.renamed(node.GetAlias()))
	}
	return merged
}

// merge returns the columns of a join, in their order.
func merge(node *ast.JoinExpr, left, right *relation) *relation {
	merged := &relation{tables: slices.Concat(left.tables, right.tables), unlisted: left.unlisted || right.unlisted}
	if merged.unlisted && len(node.GetAlias().GetColnames()) > 0 {
		return merged // the alias names the columns by their places, which are not known
	}

	shared := names(node.GetUsingClause())
	for _, name := range shared {
		var term Term
		switch {
		case node.GetJointype() == ast.JoinType_JOIN_FULL || !left.term(name).Type.ComparesAs(right.term(name).Type):
		case node.GetJointype() == ast.JoinType_JOIN_RIGHT:
			term = right.term(name)
		default:
			term = left.term(name)
		}
		merged.columns = append(merged.columns, output{name: name, term: term})
	}
	for _, c := range slices.Concat(left.columns, right.columns) {
		if !slices.Contains(shared, c.name) {
			merged.columns = append(merged.columns, c)
		}
	}
	return merged
}
