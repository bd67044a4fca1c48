package outline

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sqlc-dev/oliphant/ast"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/family"
)

type termKind int

const (
	unknown  termKind = iota
	constant          // the same for all rows of one key's query
	ofKey             // a part
	ofRow             // a column of one occurrence, or an immutable expression of such
	ofUnion           // a column of a set operation
)

// rowMark stands for the occurrence's alias in a term's text. SQL cannot have it.
const rowMark = "\x00"

// Term is one side of an equality. The zero Term is an expression that is not understood.
type Term struct {
	kind termKind
	Type facts.Type
	// Part is the place of the part, if IsPart.
	Part int
	// Occurrence is the one whose Columns it reads, or nil.
	Occurrence *Occurrence
	Columns    []string

	text     string // its SQL; that of a constant is empty if it cannot be written
	home     *block // that it comes from, or nil
	lowered  bool   // it is lower() of a part
	nullable bool   // it may be null because an outer join has found no row
	collated bool
	document bool   // it is a row's own JSON, which can be no key, though a field of it can
	obstacle string // why capture cannot use it
}

// ID is the same for terms that always have the same value.
type ID struct {
	kind       termKind
	part       int
	occurrence *Occurrence
	text       string
}

// ID returns the term's ID.
func (t Term) ID() ID { return ID{kind: t.kind, part: t.Part, occurrence: t.Occurrence, text: t.text} }

// IsPart reports whether t is a part of the key.
func (t Term) IsPart() bool { return t.kind == ofKey }

// SQL returns a term of an occurrence, for a row that has an alias.
func (t Term) SQL(alias string) string { return strings.ReplaceAll(t.text, rowMark, alias) }

// IsColumn reports whether t is just one of its occurrence's columns.
func (t Term) IsColumn() bool { return t.kind == ofRow && t.text == columnText(t.Columns[0]) }

// IsLowerOfColumn reports whether t is lower() of one.
func (t Term) IsLowerOfColumn() bool {
	return t.kind == ofRow && t.text == "lower("+columnText(t.Columns[0])+")"
}

func columnText(name string) string { return rowMark + "." + facts.Quote(name) }

func columnTerm(occurrence *Occurrence, c facts.Column) Term {
	term := Term{kind: ofRow, Type: c.Type, Occurrence: occurrence, Columns: []string{c.Name}, text: columnText(c.Name)}
	term.home = occurrence.block
	term.collated = c.Collated

	name := occurrence.Table.SQLName + "." + facts.Quote(c.Name)
	switch {
	case c.Generated:
		term.obstacle = name + " is generated, and Postgres leaves such columns out of its changes"
	case c.Loose:
		term.obstacle = name + " has a collation that finds different texts equal"
	case c.Type.Key == "":
		term.obstacle = name + " has a type whose values cannot be spelled safely in a key"
		term.document = c.Type.SQL == "jsonb" || c.Type.SQL == "json"
	}
	return term
}

// term returns what an expression is. It changes nothing, so visit must see the expression too.
func (w *walker) term(node *ast.Node, at place) Term {
	switch n := node.GetNode().(type) {
	case *ast.Node_ColumnRef:
		_, term := at.scope.resolve(n.ColumnRef)
		return term
	case *ast.Node_ParamRef:
		return at.scope.parameter(int(n.ParamRef.GetNumber()))
	case *ast.Node_AConst:
		return literal(n.AConst)
	case *ast.Node_TypeCast:
		return w.cast(w.term(n.TypeCast.GetArg(), at), n.TypeCast)
	case *ast.Node_FuncCall:
		return w.functionTerm(n.FuncCall, at)
	case *ast.Node_AExpr:
		return w.operatorTerm(n.AExpr, at)
	case *ast.Node_CoalesceExpr:
		arguments := w.terms(n.CoalesceExpr.GetArgs(), at)
		if slices.ContainsFunc(arguments, func(t Term) bool { return !t.Type.ComparesAs(arguments[0].Type) }) {
			return Term{}
		}
		return compute("coalesce("+joinTexts(arguments)+")", facts.Result{Type: arguments[0].Type}, arguments...)
	}
	return Term{}
}

func (w *walker) terms(nodes []*ast.Node, at place) []Term {
	terms := make([]Term, len(nodes))
	for i, node := range nodes {
		terms[i] = w.term(node, at)
	}
	return terms
}

func literal(node *ast.A_Const) Term {
	term := Term{kind: constant}
	switch value := node.GetVal().(type) {
	case *ast.A_Const_Ival:
		term.Type = facts.BuiltinType("int4")
		term.text = strconv.Itoa(int(value.Ival.GetIval()))
	case *ast.A_Const_Sval:
		term.Type = facts.BuiltinType("text")
		if !strings.ContainsAny(value.Sval.GetSval(), "\\\n") { // what those mean depends on settings, and on the text around
			term.text = "'" + strings.ReplaceAll(value.Sval.GetSval(), "'", "''") + "'"
		}
	}
	return term
}

func (w *walker) cast(operand Term, node *ast.TypeCast) Term {
	name := node.GetTypeName()
	to := facts.Type{SQL: qualifiedName(name.GetNames())}
	if !strings.Contains(to.SQL, ".") {
		to = facts.BuiltinType(strings.Trim(to.SQL, `"`))
	}

	from := operand.Type
	widens := from.Key.Integer() && to.Key.Integer() && from.Key <= to.Key // int2, int4 and int8 sort by width
	printsAlike := to.Key == family.Text && (from.Key.Integer() || from.Key == family.UUID || from.Key == family.Enum)
	parsesAlike := from.Key == family.Text && (to.Key.Integer() || to.Key == family.UUID)
	result, immutable := w.catalog.Builtins.Results[facts.Signature(facts.Cast, from.SQL, to.SQL)]
	text := "(" + operand.text + ")::" + to.SQL
	switch {
	case len(name.GetTypmods())+len(name.GetArrayBounds()) > 0:
		return opaque(operand)
	case from.SQL == to.SQL:
		return operand
	case widens:
		operand.Type = to
		return operand
	case printsAlike || parsesAlike || node.GetArg().GetAConst() != nil:
		return compute(text, facts.Result{Type: to, Strict: true}, operand)
	case immutable:
		return compute(text, result, operand)
	}
	return opaque(operand)
}

// qualifiedName returns a name as SQL, without pg_catalog.
func qualifiedName(nodes []*ast.Node) string {
	var quoted []string
	for i, name := range names(nodes) {
		if i > 0 || name != "pg_catalog" {
			quoted = append(quoted, facts.Quote(name))
		}
	}
	return strings.Join(quoted, ".")
}

func (w *walker) functionTerm(call *ast.FuncCall, at place) Term {
	if call.GetOver() != nil || w.isAggregate(call) || w.returnsSet(call) {
		return Term{}
	}
	name := qualifiedName(call.GetFuncname())
	arguments := w.terms(call.GetArgs(), at)
	if name == "lower" && len(arguments) == 1 && arguments[0].IsPart() && arguments[0].Type.Key == family.Text {
		arguments[0].lowered = true
		return arguments[0]
	}

	result, immutable := w.result(call, typesOf(arguments))
	if !immutable {
		return opaque(arguments...)
	}
	return compute(name+"("+joinTexts(arguments)+")", result, arguments...)
}

// result returns that of a call, if it depends only on its arguments.
func (w *walker) result(call *ast.FuncCall, argumentTypes []string) (_ facts.Result, immutable bool) {
	if name, isBuiltin := builtinName(call); isBuiltin {
		result, immutable := w.catalog.Builtins.Results[facts.Signature(name, argumentTypes...)]
		return result, immutable
	}
	for _, f := range w.overloads(call) {
		mayReadATable := strings.Contains(f.Body, "FROM") // whatever it declares
		if f.Immutable && !mayReadATable && slices.Equal(f.ArgumentTypes, argumentTypes) {
			return facts.Result{Type: f.Result, Strict: f.Strict}, true
		}
	}
	return facts.Result{}, false
}

func (w *walker) operatorTerm(node *ast.A_Expr, at place) Term {
	if node.GetKind() != ast.A_Expr_Kind_AEXPR_OP || len(node.GetName()) != 1 {
		return Term{}
	}
	operator := names(node.GetName())[0]
	operands := []Term{w.term(node.GetLexpr(), at), w.term(node.GetRexpr(), at)}
	result, immutable := w.catalog.Builtins.Results[facts.Signature(operator, typesOf(operands)...)]
	if !immutable {
		return opaque(operands...)
	}
	return compute("("+operands[0].text+" "+operator+" "+operands[1].text+")", result, operands...)
}

// compute returns the term of an immutable function of some others.
func compute(text string, result facts.Result, arguments ...Term) Term {
	computed := Term{kind: constant, Type: result.Type, text: text}
	for _, argument := range arguments {
		switch {
		case argument.kind == constant && argument.text != "":
			continue
		case argument.kind != ofRow || !computable(argument, result):
			return opaque(arguments...)
		case computed.kind == ofRow && computed.Occurrence != argument.Occurrence:
			return Term{}
		}
		computed.kind = ofRow
		computed.Occurrence = argument.Occurrence
		computed.home = argument.home
		computed.nullable = computed.nullable || argument.nullable
		computed.Columns = slices.Concat(computed.Columns, argument.Columns)
	}
	return computed
}

// computable reports whether a lookup would compute from a changed row what the query does.
func computable(argument Term, result facts.Result) bool {
	// One row may stand for a group of such values, which are equal and yet not the same.
	inexact := argument.Type.Key == family.Numeric || argument.Type.Key == family.Citext || argument.Type.Key == family.CitextASCII
	// coalesce(b.x, 0) = 0 holds where an outer join has found no row of b, and so says nothing of the rows that it could find.
	hidesNoRow := argument.nullable && !result.Strict
	return (argument.obstacle == "" || argument.document) && !argument.collated && !hidesNoRow && (!inexact || !argument.IsColumn())
}

// opaque returns the term of some other function. All that may be known of it is that it reads no row.
func opaque(arguments ...Term) Term {
	if slices.ContainsFunc(arguments, func(t Term) bool { return t.kind != constant && t.kind != ofKey }) {
		return Term{}
	}
	return Term{kind: constant}
}

func typesOf(terms []Term) []string {
	types := make([]string, len(terms))
	for i, term := range terms {
		types[i] = term.Type.SQL
	}
	return types
}

func joinTexts(terms []Term) string {
	texts := make([]string, len(terms))
	for i, term := range terms {
		texts[i] = term.text
	}
	return strings.Join(texts, ", ")
}
