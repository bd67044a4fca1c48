package outline

import (
	"slices"
	"strconv"

	"github.com/sqlc-dev/oliphant/ast"
)

// query reads a SELECT into a new block beneath the place's. The caller says whether that is required.
func (w *walker) query(statement *ast.SelectStmt, at place) (*block, []output) {
	whole := w.newBlock(at.block)
	if statement == nil || w.err != nil {
		return whole, nil
	}
	at = place{scope: at.scope.with(statement.GetWithClause()), block: whole}

	var outputs []output
	if statement.GetLarg() != nil {
		outputs = w.arms(statement, at)
	} else {
		outputs = w.plainSelect(statement, at)
	}

	w.Locks = w.Locks || len(statement.GetLockingClause()) > 0
	limit := statement.GetLimitCount()
	if limit != nil || statement.GetLimitOffset() != nil {
		whole.barrier = true
		w.visitAll(at, limit, statement.GetLimitOffset())
	}
	if limit.GetAConst().GetIval().GetIval() == 1 && statement.GetLimitOption() != ast.LimitOption_LIMIT_OPTION_WITH_TIES {
		whole.rows.one = true
	}
	if whole.barrier {
		w.Filters++
	}
	return whole, outputs
}

// plainSelect reads one that is no set operation. Its FROM and WHERE get a block of their own, the body,
// since an aggregate gives a row even if they give none.
func (w *walker) plainSelect(statement *ast.SelectStmt, at place) []output {
	whole := at.block
	body := w.newBlock(whole)
	at.scope = &scope{outer: at.scope}
	for _, item := range statement.GetFromClause() {
		w.from(item, at.in(body))
	}
	w.condition(statement.GetWhereClause(), at.in(body))

	groups := statement.GetGroupClause()
	groupingSets := slices.ContainsFunc(groups, func(group *ast.Node) bool { return group.GetGroupingSet() != nil })
	if groupingSets {
		makeNullable(at.scope.relations)
	}

	// An aggregate in a subquery may belong to this SELECT, so those count too.
	aggregatesBefore := w.aggregates
	at.found = &findings{}
	w.visitAll(at, slices.Concat(statement.GetTargetList(), groups, statement.GetSortClause(),
		statement.GetDistinctClause(), statement.GetWindowClause(), statement.GetValuesLists())...)
	w.visitAll(at, statement.GetHavingClause())
	mayAggregate := w.aggregates > aggregatesBefore || statement.GetHavingClause() != nil

	if !groupingSets && (len(groups) > 0 || !mayAggregate) {
		whole.required = append(whole.required, body)
	}
	if mayAggregate || groupingSets {
		w.Filters++
	}
	distinctOn := slices.DeleteFunc(slices.Clone(statement.GetDistinctClause()), func(n *ast.Node) bool { return n.GetNode() == nil })
	whole.barrier = at.found.window || len(distinctOn) > 0

	outputs := w.targets(statement.GetTargetList(), at)
	for i := range outputs {
		if groupingSets { // a row counts in groups whose columns are not its own
			outputs[i].term = Term{}
		}
		if len(groups)+len(statement.GetDistinctClause()) > 0 { // one document stands for those that equal it, as {"a": 1.0} does {"a": 1}
			outputs[i].term.document = false
		}
	}
	w.noteRows(statement, distinctOn, outputs, body, at)
	return outputs
}

func (w *walker) targets(list []*ast.Node, at place) []output {
	var outputs []output
	for _, node := range list {
		target := node.GetResTarget()
		name := target.GetName()
		if fields := names(target.GetVal().GetColumnRef().GetFields()); name == "" && len(fields) > 0 {
			name = fields[len(fields)-1]
		}
		outputs = append(outputs, output{name: name, term: w.term(target.GetVal(), at)})
	}
	return outputs
}

// arms reads a UNION, an INTERSECT or an EXCEPT. Each of its columns is a variable that equals
// that column of whichever arm a row is in. So a condition on it binds in every arm.
func (w *walker) arms(statement *ast.SelectStmt, at place) []output {
	w.Filters++
	at.block.rows.many = true

	leftArm, rightArm := w.newBlock(at.block), w.newBlock(at.block)
	leftQuery, outputs := w.query(statement.GetLarg(), at.in(leftArm))
	rightQuery, others := w.query(statement.GetRarg(), at.in(rightArm))
	leftArm.required = []*block{leftQuery}
	rightArm.required = []*block{rightQuery}

	for i := range outputs {
		left := outputs[i].term
		outputs[i].term = Term{}
		if i >= len(others) || !left.Type.ComparesAs(others[i].term.Type) || left.obstacle+others[i].term.obstacle != "" {
			continue
		}

		w.variables++
		variable := Term{kind: ofUnion, Type: left.Type, text: strconv.Itoa(w.variables), home: at.block, nullable: true}
		leftArm.offer(variable, left)
		rightArm.offer(variable, others[i].term)
		outputs[i].term = variable
	}
	return outputs
}

// offer ties a column of an arm to the variable for it. Unlike in a condition, both may be null.
func (b *block) offer(variable, column Term) {
	if column.kind != constant {
		b.offers = append(b.offers, Equality{Left: variable, Right: column, binds: true})
	}
}
