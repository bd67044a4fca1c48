package outline

import (
	"slices"
	"strings"

	"github.com/sqlc-dev/oliphant/ast"
	"google.golang.org/protobuf/proto"

	"github.com/stokercache/stoker/internal/core/derive/facts"
)

// unsteady has the built-in functions that are not volatile, and yet read the clock, the session or any table.
var unsteady = []string{
	"now", "transaction_timestamp", "statement_timestamp", "current_setting", "current_user", "session_user",
	"table_to_xml", "pg_backend_pid", "txid_current", "pg_current_xact_id", "inet_client_addr",
}

func (w *walker) visitAll(at place, nodes ...*ast.Node) {
	for _, node := range nodes {
		if node != nil {
			w.visit(node, at)
		}
	}
}

// visit finds all that an expression reads. It goes through every field, so no kind of expression can hide a subquery.
func (w *walker) visit(message proto.Message, at place) {
	switch node := message.(type) {
	case *ast.SelectStmt:
		w.query(node, at)
		return
	case *ast.ColumnRef:
		w.reference(node, at)
		return
	case *ast.FuncCall:
		if w.lowersPart(node, at) {
			return
		}
		w.call(node, at)
	case *ast.JsonAggConstructor:
		w.aggregate(node.GetOver(), at)
	case *ast.SQLValueFunction:
		w.Unsteady = appendOnce(w.Unsteady, strings.TrimSuffix(strings.TrimPrefix(node.GetOp().String(), "SVFOP_"), "_N"))
	}

	reflected := message.ProtoReflect()
	fields := reflected.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch {
		case field.Message() == nil || !reflected.Has(field):
		case field.IsList():
			list := reflected.Get(field).List()
			for j := range list.Len() {
				w.visit(list.Get(j).Message().Interface(), at)
			}
		default:
			w.visit(reflected.Get(field).Message().Interface(), at)
		}
	}
}

func (w *walker) reference(node *ast.ColumnRef, at place) {
	owner, term := at.scope.resolve(node)
	switch {
	case term.IsPart() && owner.isKey:
		w.plain[term.Part] = true
	case owner == nil || term.kind != unknown:
	case owner.isKey:
		w.plain = slices.Repeat([]bool{true}, len(w.plain))
	default:
		for _, occurrence := range owner.tables {
			occurrence.Whole = true
		}
	}
}

// lowersPart notes a call of lower() on a part, and reports whether this is one.
func (w *walker) lowersPart(call *ast.FuncCall, at place) bool {
	if len(call.GetArgs()) != 1 || call.GetArgs()[0].GetColumnRef() == nil {
		return false
	}
	term := w.functionTerm(call, at)
	if term.lowered {
		w.lowered[term.Part] = true
	}
	return term.lowered
}

func (w *walker) aggregate(window *ast.WindowDef, at place) {
	if window == nil {
		w.aggregates++
	}
	if at.found != nil {
		at.found.window = at.found.window || window != nil
		at.found.aggregate = at.found.aggregate || window == nil
	}
}

func (w *walker) call(call *ast.FuncCall, at place) {
	if call.GetOver() != nil || w.isAggregate(call) {
		w.aggregate(call.GetOver(), at)
	}
	if w.returnsSet(call) && at.found != nil {
		at.found.returnsSet = true
	}

	name, isBuiltin := builtinName(call)
	ageUntilToday := name == "age" && len(call.GetArgs()) == 1
	if isBuiltin && (w.catalog.Builtins.Volatile[name] || slices.Contains(unsteady, name) || ageUntilToday) {
		w.Unsteady = appendOnce(w.Unsteady, name+"()")
	}
	for _, f := range w.overloads(call) {
		w.follow(f, w.terms(call.GetArgs(), at), at.block)
	}
}

// follow reads the body of a function that is called in a block, which may be nil.
func (w *walker) follow(f *facts.Function, arguments []Term, in *block) {
	w.followed[f] = true
	if f.Body == "" {
		if !f.Immutable {
			w.Opaque = appendOnce(w.Opaque, f.Schema+"."+f.Name+"()")
		}
		return
	}

	// A function that calls itself is read once more, for any arguments.
	depth := len(w.calls) - len(slices.DeleteFunc(slices.Clone(w.calls), func(caller *facts.Function) bool { return caller == f }))
	if depth > 1 {
		return
	}
	// An argument that is not understood may bring a collation, which then applies to all of them.
	unclear := func(t Term) bool { return t.kind == unknown || t.collated }
	if depth > 0 || len(arguments) != len(f.Parameters) || slices.ContainsFunc(arguments, unclear) {
		arguments = make([]Term, len(f.Parameters))
	}

	parameters := &relation{alias: f.Name}
	for i, name := range f.Parameters {
		parameters.columns = append(parameters.columns, output{name: name, term: arguments[i]})
	}
	body := w.parse("CREATE FUNCTION f() RETURNS void " + f.Body).GetCreateFunctionStmt().GetSqlBody()

	w.calls = append(w.calls, f)
	w.visitAll(place{scope: &scope{relations: []*relation{parameters}, parameters: parameters.columns}, block: w.newBlock(in)}, body)
	w.calls = w.calls[:len(w.calls)-1]
}

// followUnnamedFunctions follows those that may be called from anywhere, with any arguments.
func (w *walker) followUnnamedFunctions() {
	for _, f := range w.catalog.Functions {
		if f.Indirect || !w.followed[f] {
			w.follow(f, nil, nil)
		}
	}
}

func builtinName(call *ast.FuncCall) (name string, isBuiltin bool) {
	parts := names(call.GetFuncname())
	return parts[len(parts)-1], len(parts) == 1 || parts[0] == "pg_catalog"
}

// overloads returns the functions of the user's that a call may be of.
func (w *walker) overloads(call *ast.FuncCall) []*facts.Function {
	name := names(call.GetFuncname())
	return slices.DeleteFunc(slices.Clone(w.catalog.Functions), func(f *facts.Function) bool {
		return !slices.Equal(name, []string{f.Schema, f.Name})
	})
}

func (w *walker) isAggregate(call *ast.FuncCall) bool {
	if name, isBuiltin := builtinName(call); isBuiltin {
		return w.catalog.Builtins.Aggregates[name]
	}
	return slices.ContainsFunc(w.overloads(call), func(f *facts.Function) bool { return f.Aggregate })
}

func (w *walker) returnsSet(call *ast.FuncCall) bool {
	if name, isBuiltin := builtinName(call); isBuiltin {
		return w.catalog.Builtins.ReturnSets[name]
	}
	return slices.ContainsFunc(w.overloads(call), func(f *facts.Function) bool { return f.ReturnsSet })
}

func appendOnce(list []string, text string) []string {
	if slices.Contains(list, text) {
		return list
	}
	return append(list, text)
}
