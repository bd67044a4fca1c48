package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

// goAPI is the packages under pkg/ of one build.
type goAPI struct {
	apidiff.Module
	// aliases has the public name of each internal type that pkg/ offers, by its full name.
	aliases map[string]string
}

func loadGoAPI(t *testing.T, version build) goAPI {
	t.Helper()
	skipIfShort(t)
	listing, err := output(goCommand(version.source(t), "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./pkg/..."))
	check(t, err)
	exportFiles := map[string]string{}
	for _, line := range lines(listing) {
		path, file, _ := strings.Cut(line, " ")
		exportFiles[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exportFiles[path])
	})

	api := goAPI{Module: apidiff.Module{Path: module}, aliases: map[string]string{}}
	for path := range exportFiles {
		pkg, err := compiled.Import(path)
		check(t, err)
		api.Packages = append(api.Packages, pkg)
		for _, object := range exported(pkg) {
			target := types.Unalias(object.Type()).String()
			if _, isType := object.(*types.TypeName); isType && internalType.MatchString(target) {
				api.aliases[target] = object.Name()
			}
		}
	}
	return api
}

func exported(pkg *types.Package) []types.Object {
	var objects []types.Object
	for _, name := range pkg.Scope().Names() {
		if token.IsExported(name) {
			objects = append(objects, pkg.Scope().Lookup(name))
		}
	}
	return objects
}

var internalType = regexp.MustCompile(regexp.QuoteMeta(module) + `/internal/[\w/]+\.\w+`)

// publicly spells a type as its users do. They know an internal type only by its alias, so it is free to move.
func (api goAPI) publicly(text string) string {
	return internalType.ReplaceAllStringFunc(text, func(name string) string {
		if alias, offered := api.aliases[name]; offered {
			return alias
		}
		return name
	})
}

var changeOfType = regexp.MustCompile(`: changed from (.+) to (.+)$`)

// apidiff reaches this type through cache.Option, but no user can name it or make one.
const privateOptions = "./pkg/cache.options"

func TestApidiffFindsNoBreak(t *testing.T) {
	present := loadGoAPI(t, today{})
	for _, old := range releases {
		released := loadGoAPI(t, old)
		var breaks []string
		for _, change := range apidiff.ModuleChanges(&released.Module, &present.Module).Changes {
			spellings := changeOfType.FindStringSubmatch(change.Message)
			onlyMoved := spellings != nil && released.publicly(spellings[1]) == present.publicly(spellings[2])
			if !change.Compatible && !onlyMoved && !strings.HasPrefix(change.Message, privateOptions) {
				breaks = append(breaks, change.Message)
			}
		}
		reportBreaks(t, old, "apidiff", breaks)
	}
}

// This covers what apidiff does not look at: the members of a type behind an alias, and the tags of fields.
func TestTheGoAPI(t *testing.T) {
	api := loadGoAPI(t, observed())
	seen := facts{}
	for _, pkg := range api.Packages {
		for _, object := range exported(pkg) {
			subject := strings.TrimPrefix(pkg.Path(), module+"/") + "." + object.Name()
			seen.add(subject)
			if _, isType := object.(*types.TypeName); isType {
				api.addMembers(seen, subject, object)
			}
		}
	}
	hold(t, "go-api", seen)
}

func (api goAPI) addMembers(seen facts, subject string, object types.Object) {
	spell := func(of types.Type) string { return api.publicly(types.TypeString(of, types.RelativeTo(object.Pkg()))) }
	if structure, isStruct := object.Type().Underlying().(*types.Struct); isStruct {
		for index := range structure.NumFields() {
			if field := structure.Field(index); field.Exported() {
				seen.set(subject+"."+field.Name(), strings.TrimSpace(spell(field.Type())+" "+structure.Tag(index)))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if !method.Obj().Exported() {
			continue
		}
		// The names of parameters are no part of the API.
		list := func(tuple *types.Tuple) string {
			var spelt []string
			for variable := range tuple.Variables() {
				spelt = append(spelt, spell(variable.Type()))
			}
			return strings.Join(spelt, ", ")
		}
		signature := method.Type().(*types.Signature)
		seen.set(subject+"."+method.Obj().Name(), fmt.Sprintf("func(%s) (%s)", list(signature.Params()), list(signature.Results())))
	}
}

func TestKeyPlacement(t *testing.T) {
	printed, err := output(application(t, observed(), "placement"))
	check(t, err)
	hold(t, "placement", factsIn(printed))
}

func TestTheLibrarysMetrics(t *testing.T) {
	exposition, err := output(application(t, observed(), "metrics"))
	check(t, err)
	seen := facts{}
	seen.addMetrics("cachemetrics", exposition)
	hold(t, "library-metrics", seen)
}
