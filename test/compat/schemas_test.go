package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The tests beside the code hold these files to what the programs do. These hold them to the releases.

func TestTheOpenAPIFile(t *testing.T) { hold(t, "openapi", schemaFacts(t, "openapi.json")) }

func TestTheSchemaOfStokerYAML(t *testing.T) {
	seen := schemaFacts(t, "stoker.schema.json")

	// To lift a demand breaks no file. The first release wanted invalidated_by beside a query.
	const lifted = "stoker $defs family dependentRequired query"
	seen.add(lifted)
	seen.set(lifted, "invalidated_by")
	hold(t, "stoker-yaml", seen)
}

func TestTheSchemasOfEvents(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(observed().source(t), "schemas", "*.schema.json"))
	check(t, err)
	var files []string
	for _, path := range paths {
		if file := filepath.Base(path); file != "stoker.schema.json" {
			files = append(files, file)
		}
	}
	hold(t, "events", schemaFacts(t, files...))
}

func schemaFacts(t *testing.T, files ...string) facts {
	t.Helper()
	seen := facts{}
	for _, file := range files {
		text, err := os.ReadFile(filepath.Join(observed().source(t), "schemas", file))
		check(t, err)
		name, _, _ := strings.Cut(file, ".")
		seen.addSchema(name, decode(t, string(text)))
	}
	return seen
}

// addSchema adds all that a schema says but its prose. The order within a list does not count.
func (f facts) addSchema(path string, schema any) {
	switch schema := schema.(type) {
	case map[string]any:
		for keyword, value := range schema {
			_, isList := value.([]any)
			switch {
			case keyword == "description" || keyword == "summary" || keyword == "title":
			case keyword == "properties":
				f.addProperties(path, schema)
			case keyword == "required" && isList && schema["properties"] != nil: // addProperties has these
			default:
				f.addSchema(path+" "+keyword, value)
			}
		}
	case []any:
		f.add(path)
		for _, element := range schema {
			f.addSchema(strings.TrimSpace(path+" "+nameOr("", element)), element)
		}
	default:
		f.set(path, fmt.Sprint(schema))
	}
}

func (f facts) addProperties(path string, schema map[string]any) {
	properties, _ := schema["properties"].(map[string]any)
	required, _ := schema["required"].([]any)
	for _, name := range required {
		f.set(fmt.Sprint(path, " .", name), "required")
	}
	for name, property := range properties {
		if !slices.Contains(required, any(name)) {
			f.set(path+" ."+name, "optional")
		}
		f.addSchema(path+" ."+name, property)
	}
}
