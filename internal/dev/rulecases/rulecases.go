// Package rulecases reads the readable cases of package derive, and writes rules as those have them.
// A unit test derives each case from the text alone, and an integration test through Postgres.
//
// A case is a line "-- case: NAME", a line "-- parts: id int4, page int4" if it has any, a query, and its rules in lines that begin with "-->".
package rulecases

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/derive/outline"
)

// SchemaFile has the tables, views and functions of all cases in its folder.
const SchemaFile = "schema.sql"

// Case is a query with the rules that it must give.
type Case struct {
	File, Name string
	Parts      []facts.Part
	Query      string
	Rules      string
}

// Load reads all cases of a folder.
func Load(folder string) ([]Case, error) {
	files, err := filepath.Glob(filepath.Join(folder, "*.sql"))
	if err != nil {
		return nil, err
	}
	var cases []Case
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		for _, block := range strings.Split(string(text), "-- case: ")[1:] {
			cases = append(cases, parse(file, block))
		}
	}
	if len(cases) == 0 {
		return nil, fmt.Errorf("%s has no case", folder)
	}
	return cases, nil
}

func parse(file, block string) Case {
	name, rest, _ := strings.Cut(block, "\n")
	c := Case{File: file, Name: name}
	for line := range strings.Lines(rest) {
		parts, hasParts := strings.CutPrefix(line, "-- parts: ")
		switch {
		case hasParts:
			for part := range strings.SplitSeq(strings.TrimSpace(parts), ", ") {
				name, kind, _ := strings.Cut(part, " ")
				c.Parts = append(c.Parts, facts.Part{Name: name, Type: facts.BuiltinType(kind)})
			}
		case strings.HasPrefix(line, "-->"):
			c.Rules += line
		default:
			c.Query += line
		}
	}
	return c
}

// Render derives the rules of a query, and returns them as a case has them, with what else is known of it.
func Render(query *outline.Outline) string {
	settled := derive.Settle(query, nil, nil)
	var lines []string
	for _, rule := range settled.Derived {
		lines = append(lines, rule.Table.Name.Name+": "+effectOf(rule))
	}
	slices.Sort(lines)

	var bound []string
	for _, part := range settled.Parts {
		bound = append(bound, query.Parts[part].Name)
		if query.Folded(part) != "" {
			lines = append(lines, "keys fold the case of "+query.Parts[part].Name)
		}
	}
	if len(bound) < len(query.Parts) {
		lines = append(lines, "keys are grouped by ("+strings.Join(bound, ", ")+")")
	}
	for _, name := range slices.Concat(query.Opaque, query.Unsteady) {
		lines = append(lines, "warn of "+name)
	}
	if !query.OneRow() {
		lines = append(lines, "it may give several rows")
	}
	return strings.ReplaceAll("--> "+strings.Join(lines, "\n--> ")+"\n", "public.", "")
}

func effectOf(rule derive.Rule) string {
	switch {
	case rule.Unbound != "":
		return "everything, since " + rule.Unbound
	case rule.Lookup != "":
		return rule.Lookup
	}
	return "(" + strings.Join(rule.Columns, ", ") + ")"
}
