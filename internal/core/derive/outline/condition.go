package outline

import (
	"slices"

	"github.com/sqlc-dev/oliphant/ast"

	"github.com/stokercache/stoker/internal/core/family"
)

// condition reads a WHERE or an ON, which may be nil, into the place's block.
func (w *walker) condition(node *ast.Node, at place) {
	comparison := node.GetAExpr()
	link := node.GetSubLink()
	switch {
	case node == nil || node.GetAConst().GetBoolval().GetBoolval():
	case node.GetBoolExpr().GetBoolop() == ast.BoolExprType_AND_EXPR:
		for _, conjunct := range node.GetBoolExpr().GetArgs() {
			w.condition(conjunct, at)
		}
	case comparison.GetKind() == ast.A_Expr_Kind_AEXPR_OP && isEquals(comparison.GetName()):
		left := w.side(comparison.GetLexpr(), at)
		right := w.side(comparison.GetRexpr(), at)
		w.equate(left, right, comparesAsKeys(comparison.GetName(), left), at.block)
	case link.GetSubLinkType() == ast.SubLinkType_EXISTS_SUBLINK:
		w.required(link, at)
	case link.GetSubLinkType() == ast.SubLinkType_ANY_SUBLINK && (link.GetOperName() == nil || isEquals(link.GetOperName())):
		w.in(link, at)
	default:
		w.Filters++
		w.visit(node, at)
	}
}

func isEquals(operator []*ast.Node) bool {
	return len(operator) > 0 && names(operator)[len(operator)-1] == "="
}

// comparesAsKeys reports whether an operator that is named = is the type's own. Only that of citext is not built in.
func comparesAsKeys(operator []*ast.Node, operand Term) bool {
	isCitext := operand.Type.Key == family.Citext || operand.Type.Key == family.CitextASCII
	return isCitext == (len(operator) > 1)
}

// required reads a subquery without whose rows the place's block gives none.
func (w *walker) required(link *ast.SubLink, at place) (*block, []output) {
	w.Filters++
	query, outputs := w.query(link.GetSubselect().GetSelectStmt(), at)
	at.block.required = append(at.block.required, query)
	return query, outputs
}

// side reads one side of an equality.
func (w *walker) side(node *ast.Node, at place) Term {
	link := node.GetSubLink()
	if link.GetSubLinkType() != ast.SubLinkType_EXPR_SUBLINK {
		w.visit(node, at)
		return w.term(node, at)
	}

	query, outputs := w.required(link, at)
	query.barrier = true // a second row is an error, whatever it has
	query.rows.one = true
	at.block.rows.blocks = append(at.block.rows.blocks, query)
	if len(outputs) != 1 || outputs[0].term.kind == unknown {
		return Term{kind: constant}
	}
	return outputs[0].term
}

// in reads a positive IN with a subquery.
func (w *walker) in(link *ast.SubLink, at place) {
	tested := []*ast.Node{link.GetTestexpr()}
	if row := link.GetTestexpr().GetRowExpr(); row != nil {
		tested = row.GetArgs()
	}
	w.visitAll(at, tested...)

	query, outputs := w.required(link, at)
	at.block.rows.tests = append(at.block.rows.tests, query)
	for i, node := range tested[:min(len(tested), len(outputs))] {
		left := w.term(node, at)
		w.equate(left, outputs[i].term, comparesAsKeys(link.GetOperName(), left), at.block)
	}
}

// equate adds an equality to a block. It binds only if equal values mean the same key.
func (w *walker) equate(left, right Term, ownOperator bool, in *block) {
	sides := []Term{left, right}
	tells := !slices.ContainsFunc(sides, func(t Term) bool { return t.kind == unknown || t.kind == constant })
	obstacle := left.obstacle
	if obstacle == "" {
		obstacle = right.obstacle
	}
	if tells && obstacle == "" && (!ownOperator || !left.Type.ComparesAs(right.Type)) {
		obstacle = "the query compares " + left.Type.SQL + " with " + right.Type.SQL + ", whose equal values may be spelled differently"
	}

	binds := tells && obstacle == ""
	in.equalities = append(in.equalities, Equality{Left: left, Right: right, binds: binds})
	if binds {
		w.Equalities++
		return
	}
	w.Filters++
	if tells {
		left.Occurrence.blame(obstacle)
		right.Occurrence.blame(obstacle)
	}
}
