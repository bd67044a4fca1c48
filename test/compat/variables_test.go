package compat

import (
	"cmp"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// variable is a struct field with an `env` tag. One with a prefix stands for the variables of its type.
type variable struct {
	name, prefix, byDefault, goType string
}

// No program lists its variables, so their names come from the tags in whichever packages the programs link.
func TestVariables(t *testing.T) {
	version := observed()
	structs := taggedStructs(t, version)
	seen := facts{}
	for _, found := range expand(structs) {
		seen.set(found.name, kindOf(found.goType)+", default "+cmp.Or(found.byDefault, "none"))
		if hasFileForm(t, version, found.name) {
			seen.add(found.name + "_FILE")
		}
	}
	hold(t, "variables", seen)
}

// taggedStructs returns the variables of each struct, by the name of its type.
func taggedStructs(t *testing.T, version build) map[string][]variable {
	t.Helper()
	skipIfShort(t)
	const ownFiles = `{{if and .Module .Module.Main}}{{range .GoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{end}}`
	args := []string{"-deps", "-f", ownFiles}
	for _, name := range programs {
		args = append(args, "./cmd/"+name)
	}
	listing, err := output(goCommand(version.source(t), "list", args...))
	check(t, err)

	structs := map[string][]variable{}
	for _, path := range lines(listing) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		check(t, err)
		var typeName string
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.TypeSpec:
				typeName = node.Name.Name
			case *ast.Field:
				if found, tagged := variableOf(node); tagged {
					structs[typeName] = append(structs[typeName], found)
				}
			}
		}
	}
	return structs
}

func variableOf(field *ast.Field) (found variable, tagged bool) {
	if field.Tag == nil {
		return found, false
	}
	tag, tagged := reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Lookup("env")
	options := strings.Split(tag, ",")
	found = variable{name: options[0], goType: types.ExprString(field.Type)}
	for _, option := range options[1:] {
		switch key, value, _ := strings.Cut(strings.TrimSpace(option), "="); key {
		case "default":
			found.byDefault = value
		case "prefix":
			found.prefix = value
		}
	}
	return found, tagged
}

// expand returns every variable under its full name.
func expand(structs map[string][]variable) []variable {
	var all []variable
	var visit func(prefix, typeName string)
	visit = func(prefix, typeName string) {
		for _, field := range structs[typeName] {
			if field.name == "" {
				unqualified := field.goType[strings.LastIndexAny(field.goType, ".*")+1:]
				visit(prefix+field.prefix, unqualified)
				continue
			}
			field.name = prefix + field.name
			all = append(all, field)
		}
	}
	for typeName := range structs {
		visit("", typeName)
	}
	// A struct that is only used under a prefix has names such as CERT, which are no variables by themselves.
	return slices.DeleteFunc(all, func(found variable) bool {
		return !strings.HasPrefix(found.name, "STOKER_") && !strings.HasPrefix(found.name, "AWS_")
	})
}

// kindOf says what a user may write. Go's names for the types are free to change.
func kindOf(goType string) string {
	switch goType {
	case "bool":
		return "boolean"
	case "int", "int64":
		return "integer"
	case "time.Duration":
		return "duration"
	case "[]string":
		return "list"
	}
	return "text"
}

// hasFileForm reports whether any program tries to read the file that NAME_FILE names.
func hasFileForm(t *testing.T, version build, name string) bool {
	t.Helper()
	service := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer service.Close()
	missing := filepath.Join(t.TempDir(), "missing")
	return slices.ContainsFunc(programs, func(program string) bool {
		cmd := exec.Command(version.program(t, program), "ready")
		cmd.Env = []string{"STOKER_LISTEN=" + service.Listener.Addr().String(), name + "_FILE=" + missing}
		said, err := cmd.CombinedOutput()
		return err != nil && strings.Contains(string(said), name+"_FILE")
	})
}
