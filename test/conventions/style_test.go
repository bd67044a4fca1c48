package conventions

import (
	"go/ast"
	"go/parser"
	"go/token"
	"testing"
)

// hidesEffect reports whether the first statement of a header does more than prepare the condition.
// Declaring what one call returns is Go's own idiom, and so is keeping that call's error.
func hidesEffect(header ast.Stmt) bool {
	assignment, assigns := header.(*ast.AssignStmt)
	if !assigns {
		return header != nil
	}
	if assignment.Tok == token.DEFINE {
		return false
	}
	for _, target := range assignment.Lhs {
		if name, ok := target.(*ast.Ident); !ok || name.Name != "err" && name.Name != "_" {
			return true
		}
	}
	return false
}

// effectsInHeaders returns the places where an if, a switch or a for hides an effect.
func effectsInHeaders(t *testing.T, f file) (places []token.Position) {
	positions := token.NewFileSet()
	tree, err := parser.ParseFile(positions, f.path, f.text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	for node := range ast.Preorder(tree) {
		var header ast.Stmt
		switch statement := node.(type) {
		case *ast.IfStmt:
			header = statement.Init
		case *ast.SwitchStmt:
			header = statement.Init
		case *ast.ForStmt:
			header = statement.Init
		}
		if hidesEffect(header) {
			places = append(places, positions.Position(header.Pos()))
		}
	}
	return places
}

func TestNoHeaderHidesAnEffect(t *testing.T) {
	for _, f := range filesEnding(t, ".go") {
		for _, place := range effectsInHeaders(t, f) {
			t.Errorf("%s: give this effect a statement of its own", place)
		}
	}
}

func TestWhatCountsAsAnEffectInAHeader(t *testing.T) {
	for statement, want := range map[string]int{
		"if err := f(); err != nil {}":   0,
		"if _, err = f(); err != nil {}": 0,
		"for i := 0; i < 3; i++ {}":      0,
		"if p.Done(next); ready {}":      1,
		"if count++; count > 3 {}":       1,
		"switch w.entry = e; {}":         1,
		"for all = f(); more; n++ {}":    1,
	} {
		sample := file{path: "sample.go", text: "package p\nfunc f() {\n" + statement + "\n}"}
		if got := len(effectsInHeaders(t, sample)); got != want {
			t.Errorf("%q has %d, want %d", statement, got, want)
		}
	}
}
