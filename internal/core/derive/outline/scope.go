package outline

import (
	"slices"

	"github.com/sqlc-dev/oliphant/ast"
)

// place is where in the query something stands.
type place struct {
	scope *scope
	block *block
	// found collects what the expressions of the innermost SELECT have. It may be nil.
	found *findings
}

// findings is what changes how a SELECT's rows relate to those of its FROM.
type findings struct{ aggregate, window, returnsSet bool }

func (p place) in(b *block) place {
	p.block = b
	return p
}

// scope has the names that one level of a query adds.
type scope struct {
	outer      *scope
	relations  []*relation
	ctes       []*cte
	parameters []output // of the function whose body this is
}

// relation is an item of a FROM, as its columns can be named.
type relation struct {
	alias   string
	columns []output
	// tables has the occurrences whose rows a reference to its whole row reads.
	tables []*Occurrence
	isKey  bool
	// unlisted says that it has columns whose names are not known.
	unlisted bool
}

// output is a column of a relation.
type output struct {
	name string
	term Term
}

// cte is a query that WITH has named.
type cte struct {
	definition *ast.CommonTableExpr
	scope      *scope // in which it was defined
	reading    bool
	recursive  bool // it has been named while it was being read
}

func (w *walker) keyRelation(alias string) *relation {
	key := &relation{alias: alias, isKey: true}
	for i, part := range w.Parts {
		key.columns = append(key.columns, output{name: part.Name, term: Term{kind: ofKey, Part: i, Type: part.Type}})
	}
	return key
}

// renamed returns r under an alias, which may be nil.
func (r *relation) renamed(alias *ast.Alias) *relation {
	if alias == nil {
		return r
	}
	r.alias = alias.GetAliasname()
	for i, name := range names(alias.GetColnames()) {
		if i < len(r.columns) {
			r.columns[i].name = name
		} else {
			r.columns = append(r.columns, output{name: name})
		}
	}
	return r
}

// makeNullable notes that the columns of some relations may be null where no row has come from them.
func makeNullable(relations []*relation) {
	for _, r := range relations {
		for i := range r.columns {
			r.columns[i].term.nullable = true
		}
	}
}

// column returns the one column of some relations that has a name. matches counts those that have it.
func column(relations []*relation, name string) (owner *relation, term Term, matches int) {
	for _, r := range relations {
		for _, candidate := range r.columns {
			if candidate.name == name {
				owner = r
				term = candidate.term
				matches++
			}
		}
	}
	if matches != 1 {
		return nil, Term{}, matches
	}
	return owner, term, 1
}

// term returns that of a column, which is unknown if r has none or several of the name.
func (r *relation) term(name string) Term {
	_, term, _ := column([]*relation{r}, name)
	return term
}

// resolve returns what a reference names. For a whole row or a system column there is an owner, and no term.
func (s *scope) resolve(reference *ast.ColumnRef) (owner *relation, term Term) {
	fields := names(reference.GetFields())
	name := fields[len(fields)-1] // "" for a star
	var aliased *relation

	for ; s != nil; s = s.outer {
		candidates := s.relations
		if len(fields) > 1 {
			candidates = slices.DeleteFunc(slices.Clone(candidates), func(r *relation) bool { return r.alias != fields[len(fields)-2] })
		}
		owner, term, matches := column(candidates, name)
		if matches > 0 && name != "" {
			return owner, term
		}
		if len(fields) > 1 && len(candidates) > 0 && aliased == nil {
			aliased = candidates[0]
		}
		if slices.ContainsFunc(candidates, func(r *relation) bool { return r.unlisted }) {
			break
		}
	}
	return aliased, Term{}
}

func (s *scope) cte(name string) *cte {
	for ; s != nil; s = s.outer {
		for _, candidate := range s.ctes {
			if candidate.definition.GetCtename() == name {
				return candidate
			}
		}
	}
	return nil
}

// parameter returns $number of the function whose body this is.
func (s *scope) parameter(number int) Term {
	for ; s != nil; s = s.outer {
		if number >= 1 && number <= len(s.parameters) {
			return s.parameters[number-1].term
		}
	}
	return Term{}
}

// with returns a scope that also has the CTEs of a clause, which may be nil.
func (s *scope) with(clause *ast.WithClause) *scope {
	if clause.GetRecursive() { // each sees them all
		s = &scope{outer: s}
		for _, node := range clause.GetCtes() {
			s.ctes = append(s.ctes, &cte{definition: node.GetCommonTableExpr(), scope: s})
		}
		return s
	}
	for _, node := range clause.GetCtes() {
		s = &scope{outer: s, ctes: []*cte{{definition: node.GetCommonTableExpr(), scope: s}}}
	}
	return s
}

// names returns the text of each node, or "" for one that has none.
func names(nodes []*ast.Node) []string {
	texts := make([]string, len(nodes))
	for i, node := range nodes {
		texts[i] = node.GetString_().GetSval()
	}
	return texts
}
