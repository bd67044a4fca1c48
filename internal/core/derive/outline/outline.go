package outline

import (
	"errors"
	"fmt"
	"slices"

	"github.com/sqlc-dev/oliphant"
	"github.com/sqlc-dev/oliphant/ast"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/family"
)

// maxBlocks bounds the work, since each use of a view or a CTE is read again.
const maxBlocks = 2000

// Outline is what a query reads, and under which conditions.
type Outline struct {
	Parts       []facts.Part
	Occurrences []*Occurrence
	// Opaque names the functions that are not immutable and cannot be followed. They may read any table.
	Opaque []string
	// Unsteady names what else makes a value change with no change to a table, such as the clock.
	Unsteady []string
	// Locks says that it has a clause such as FOR UPDATE.
	Locks bool
	// Equalities counts those that bind, and Filters all else that can leave a row out.
	Equalities, Filters int

	root *block
	fold family.Type
	// Both have an element for each part: whether it is read through lower(), and whether in any other way.
	lowered, plain []bool
}

// Occurrence is one place where a query reads a table.
type Occurrence struct {
	Table *facts.Table
	// Whole says that the query may read any of its columns, or a system column.
	Whole      bool
	InFunction bool
	// Obstacle says why some condition on it does not bind, or is "".
	Obstacle string
	// Unique has the terms of each unique index.
	Unique [][]Term

	block *block
}

// Equality is a condition whose two sides are equal, and not null.
type Equality struct {
	Left, Right Term
	// binds is false if it tells nothing of keys, and serves only to count rows.
	binds bool
}

// block is equalities that hold for every row of the occurrences in it that matters.
type block struct {
	parent     *block
	equalities []Equality
	// offers has equalities that hold only if a condition is on their left side, which is a column of a UNION.
	offers []Equality
	// required has the blocks beneath it that must give a row for it to give one.
	required []*block
	// barrier says that a row in it can change which of the other rows come out, as under a LIMIT.
	barrier bool

	rows rowSources
}

func (b *block) within(outer *block) bool {
	for ; b != nil; b = b.parent {
		if b == outer {
			return true
		}
	}
	return false
}

// Read outlines a statement that facts.Wrap has made.
func Read(statement string, catalog facts.Catalog) (*Outline, error) {
	w := newWalker(catalog)
	join := w.parse(statement).GetSelectStmt().GetFromClause()
	if len(join) != 1 || join[0].GetJoinExpr() == nil {
		return nil, errors.Join(w.err, errors.New("it is not one SELECT"))
	}
	key := join[0].GetJoinExpr().GetLarg().GetRangeSubselect()
	query := join[0].GetJoinExpr().GetRarg().GetRangeSubselect()

	top := place{scope: &scope{relations: []*relation{w.keyRelation(key.GetAlias().GetAliasname())}}}
	w.root, _ = w.query(query.GetSubquery().GetSelectStmt(), top)
	w.followUnnamedFunctions()
	if w.err != nil {
		return nil, w.err
	}
	return &w.Outline, nil
}

// walker has the state of one Read.
type walker struct {
	Outline
	catalog facts.Catalog
	err     error

	blocks, variables, aggregates int
	followed                      map[*facts.Function]bool
	calls                         []*facts.Function // that are being followed
}

func newWalker(catalog facts.Catalog) *walker {
	w := &walker{catalog: catalog, followed: map[*facts.Function]bool{}}
	w.Parts = catalog.Parts
	w.fold = catalog.Fold
	w.lowered = make([]bool, len(catalog.Parts))
	w.plain = make([]bool, len(catalog.Parts))
	return w
}

// parse returns the first statement of a text, or nil after noting the error.
func (w *walker) parse(text string) *ast.Node {
	tree, err := oliphant.Parse(text)
	if err != nil || len(tree.GetStmts()) == 0 {
		w.err = errors.Join(errors.New("it cannot be parsed"), err)
		return nil
	}
	return tree.GetStmts()[0].GetStmt()
}

func (w *walker) newBlock(parent *block) *block {
	w.blocks++
	if w.blocks > maxBlocks {
		w.err = fmt.Errorf("it has more than %d subqueries, views and joins", maxBlocks/2)
	}
	return &block{parent: parent}
}

// Folded returns the type that makes all spellings of a part one key, if the query reads it only through lower(). Otherwise it is "".
func (o *Outline) Folded(part int) family.Type {
	if o.lowered[part] && !o.plain[part] {
		return o.fold
	}
	return ""
}

// Unfolded reports whether the query reads a part through lower(), though its spellings must stay different keys.
func (o *Outline) Unfolded(part int) bool { return o.lowered[part] && o.Folded(part) == "" }

// Conditions returns equalities that a row must meet, together with some row of each other occurrence that they name, to matter to a key.
func (o *Outline) Conditions(of *Occurrence) []Equality {
	search := conditionSearch{Outline: o, of: of, seen: map[*block]bool{}}
	search.include(of.block)
	for search.takeOffer() {
	}
	return search.found
}

// conditionSearch gathers the Conditions of one occurrence.
type conditionSearch struct {
	*Outline
	of    *Occurrence
	seen  map[*block]bool
	found []Equality
	// offered has those of the blocks so far that no condition has taken up.
	offered []Equality
}

// include takes the equalities of a block that must have given a row, and of all that this implies.
func (s *conditionSearch) include(b *block) {
	if b == nil || s.seen[b] {
		return
	}
	s.seen[b] = true
	s.include(b.parent)
	for _, child := range b.required {
		s.include(child)
	}
	for _, equality := range b.equalities {
		if s.holds(equality, b) {
			s.take(equality)
		}
	}
	for _, offer := range b.offers {
		if s.holds(offer, b) {
			s.offered = append(s.offered, offer)
		}
	}
}

func (s *conditionSearch) holds(equality Equality, in *block) bool {
	if crossesBarrier(equality, in, s.of) {
		s.of.blame("a condition outside a LIMIT, a window, DISTINCT ON or recursion does not bind inside it")
		return false
	}
	if s.unfolded(equality) {
		s.of.blame("keys cannot be folded to match lower() of a part, since the query also reads it as it is, or the locale folds in its own way")
		return false
	}
	return equality.binds
}

func (s *conditionSearch) take(equality Equality) {
	s.found = append(s.found, equality)

	// A side that is not null has come from a row, which has met the conditions of its own block.
	s.include(equality.Left.home)
	s.include(equality.Right.home)
}

// takeOffer takes one offer that a condition is on, and reports whether there was one.
func (s *conditionSearch) takeOffer() bool {
	for i, offer := range s.offered {
		isOnIt := func(e Equality) bool { return e.Left.ID() == offer.Left.ID() || e.Right.ID() == offer.Left.ID() }
		if slices.ContainsFunc(s.found, isOnIt) {
			s.offered = slices.Delete(s.offered, i, i+1)
			s.take(offer)
			return true
		}
	}
	return false
}

// unfolded reports whether an equality is on lower() of a part whose keys stay as they are spelled.
func (o *Outline) unfolded(equality Equality) bool {
	return slices.ContainsFunc([]Term{equality.Left, equality.Right}, func(t Term) bool { return t.lowered && o.Unfolded(t.Part) })
}

// crossesBarrier reports whether an equality of a block is on what comes out of a barrier that has the occurrence in it.
func crossesBarrier(equality Equality, in *block, of *Occurrence) bool {
	for around := of.block; around != nil; around = around.parent {
		if around.barrier && !in.within(around) && (equality.Left.home.within(around) || equality.Right.home.within(around)) {
			return true
		}
	}
	return false
}

// blame keeps the first obstacle. o may be nil.
func (o *Occurrence) blame(obstacle string) {
	if o != nil && o.Obstacle == "" {
		o.Obstacle = obstacle
	}
}
