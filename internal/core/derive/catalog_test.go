package derive_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/dev/rulecases"
)

var (
	createTable    = regexp.MustCompile(`(?m)^CREATE TABLE (\w+) \((.*)\);$`)
	createIndex    = regexp.MustCompile(`(?m)^CREATE UNIQUE INDEX ON (\w+) \((.*)\);$`)
	createView     = regexp.MustCompile(`(?m)^CREATE VIEW (\w+) AS (.*);$`)
	createFunction = regexp.MustCompile(`(?m)^CREATE FUNCTION (\w+)\((\w+) (\w+)\) RETURNS (SETOF )?(\w+) (\w+) (.*);$`)
)

var builtins = facts.Builtins{
	Results: map[string]facts.Result{
		facts.Signature("lower", "text"):        {Type: facts.BuiltinType("text"), Strict: true},
		facts.Signature("->>", "jsonb", "text"): {Type: facts.BuiltinType("text"), Strict: true},
		facts.Signature("+", "int4", "int4"):    {Type: facts.BuiltinType("int4"), Strict: true},
	},
	Aggregates: map[string]bool{"count": true, "sum": true, "max": true},
	Volatile:   map[string]bool{"random": true},
}

// outlineOf reads a query with the facts that Postgres would give of the cases' schema.
func outlineOf(t *testing.T, parts []facts.Part, query string) *outline.Outline {
	t.Helper()
	text, err := os.ReadFile("testdata/" + rulecases.SchemaFile)
	if err != nil {
		t.Fatal(err)
	}
	schema := string(text)

	catalog := facts.Catalog{
		Parts: parts, Fold: family.Citext, Builtins: builtins, Tables: map[family.Table]*facts.Table{}, Views: map[family.Table]string{},
	}
	for _, match := range createTable.FindAllStringSubmatch(schema, -1) {
		catalog.Tables[family.Table{Name: match[1]}] = tableOf(match[1], match[2])
	}
	for _, match := range createIndex.FindAllStringSubmatch(schema, -1) {
		table := catalog.Tables[family.Table{Name: match[1]}]
		table.Unique = append(table.Unique, []string{match[2]})
	}
	for _, match := range createView.FindAllStringSubmatch(schema, -1) {
		catalog.Views[family.Table{Name: match[1]}] = match[2]
	}
	for _, match := range createFunction.FindAllStringSubmatch(schema, -1) {
		if strings.Contains(query, match[1]+"(") {
			catalog.Functions = append(catalog.Functions, functionOf(match))
		}
	}

	read, err := outline.Read(facts.Wrap(parts, query), catalog)
	if err != nil {
		t.Fatal(err)
	}
	return read
}

func tableOf(name, columns string) *facts.Table {
	table := &facts.Table{Name: family.Table{Name: name}, SQLName: name}
	for column := range strings.SplitSeq(columns, ", ") {
		words := strings.Fields(column)
		table.Columns = append(table.Columns, facts.Column{
			Name: words[0], Type: facts.BuiltinType(words[1]), Generated: strings.Contains(column, "GENERATED"), Collated: strings.Contains(column, "COLLATE"),
		})
		if strings.Contains(column, "PRIMARY KEY") {
			table.Unique = append(table.Unique, words[:1])
		}
	}
	return table
}

func functionOf(match []string) *facts.Function {
	f := &facts.Function{
		Schema: "public", Name: match[1], Parameters: match[2:3], ArgumentTypes: match[3:4],
		ReturnsSet: match[4] != "", Result: facts.BuiltinType(match[5]), Immutable: match[6] == "IMMUTABLE",
	}
	if !strings.HasPrefix(match[7], "LANGUAGE") {
		f.Body = match[7]
	}
	return f
}
