package api

import (
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/core/move"
)

var update = flag.Bool("update", false, "rewrite schemas/openapi.json")

type object = map[string]any

// schemaOf describes what encoding/json makes of t, and adds the structs that it meets to named.
func schemaOf(t reflect.Type, named object) object {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[[]byte]():
		return object{"type": "string", "contentEncoding": "base64"}
	case kind == reflect.Pointer:
		return object{"anyOf": []object{schemaOf(t.Elem(), named), {"type": "null"}}}
	case kind == reflect.Slice:
		return object{"type": "array", "items": schemaOf(t.Elem(), named)}
	case kind == reflect.Map:
		return object{"type": "object", "additionalProperties": schemaOf(t.Elem(), named)}
	case t == reflect.TypeFor[move.Kind]():
		return object{"type": "string", "examples": []move.Kind{move.Add, move.Remove, move.Replace, move.Warm, move.Takeover}}
	case t == reflect.TypeFor[move.Action]():
		return object{"enum": []move.Action{move.Pause, move.Resume, move.Cancel, move.Rollback, move.SetRate}}
	case kind == reflect.String:
		return object{"type": "string"}
	case kind == reflect.Bool:
		return object{"type": "boolean"}
	case kind == reflect.Float64:
		return object{"type": "number"}
	case kind != reflect.Struct:
		return object{"type": "integer"}
	}
	properties, required := object{}, []string{}
	for _, f := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		properties[name] = schemaOf(f.Type, named)
		if strings.Contains(options, "string") {
			properties[name] = object{"type": "string", "pattern": "^[0-9]+$"}
		}
		if !strings.Contains(options, "omit") {
			required = append(required, name)
		}
	}
	schemaName, known := schemaNames[t]
	if !known {
		panic("a route uses " + t.String() + ": give it a name in schemaNames")
	}
	named[schemaName] = object{"type": "object", "properties": properties, "required": required}
	return object{"$ref": "#/components/schemas/" + schemaName}
}

func TestTheOpenAPIFileIsThatOfTheRoutes(t *testing.T) {
	named, paths := object{}, object{}
	content := func(t reflect.Type) object { return object{"application/json": object{"schema": schemaOf(t, named)}} }
	for _, r := range (server{}).routes() {
		method, path, _ := strings.Cut(r.pattern, " ")
		parameters := []object{}
		for _, name := range r.query {
			parameters = append(parameters, object{"name": name, "in": "query", "required": name == "key", "schema": object{"type": "string"}})
		}
		if strings.Contains(path, "{id}") {
			parameters = append(parameters, object{"name": "id", "in": "path", "required": true, "schema": object{"type": "integer"}})
		}
		operation := object{"summary": r.summary, "parameters": parameters, "security": []object{{"adminToken": []string{}}}, "responses": object{
			"200":     object{"description": "Done", "content": content(r.out)},
			"default": object{"description": "An error. Below 500, nothing has changed.", "content": content(reflect.TypeFor[Error]())},
		}}
		if r.needs == access.View {
			operation["security"] = []object{{"adminToken": []string{}}, {"viewToken": []string{}}}
		}
		switch r.in {
		case reflect.TypeFor[none]():
		case reflect.TypeFor[yamlFile]():
			operation["requestBody"] = object{"required": true, "content": object{"application/yaml": object{"schema": object{"$ref": "stoker.schema.json"}}}}
		default:
			operation["requestBody"] = object{"required": true, "content": content(r.in)}
		}
		if paths[path] == nil {
			paths[path] = object{}
		}
		paths[path].(object)[strings.ToLower(method)] = operation
	}
	bearer := object{"type": "http", "scheme": "bearer"}
	want, err := json.MarshalIndent(object{
		"openapi": "3.1.0", "info": object{"title": "Stoker's admin API", "version": "1", "description": "Later releases may add routes and fields."},
		"paths": paths, "components": object{"schemas": named, "securitySchemes": object{"adminToken": bearer, "viewToken": bearer}},
	}, "", "  ")
	const path = "../../../../schemas/openapi.json"
	want = append(want, '\n')
	if err == nil && *update {
		err = os.WriteFile(path, want, 0o644)
	}
	if got, _ := os.ReadFile(path); err != nil || string(got) != string(want) {
		t.Errorf("%s is out of date: run go test ./internal/service/admin/api -update (%v)", path, err)
	}
}
