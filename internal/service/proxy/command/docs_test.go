package command

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the table of commands in the docs")

func TestTheDocsListEveryCommand(t *testing.T) {
	const (
		path       = "../../../../docs/proxy.md"
		regenerate = "go test ./internal/service/proxy/command -update"
		mark       = "<!-- " + regenerate + " -->\n"
	)
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	parts := strings.Split(string(text), mark)
	if len(parts) != 3 {
		t.Fatalf("%s must have the line %q twice", path, mark)
	}

	want := "\n" + docsTable() + "\n"
	if *update {
		parts[1] = want
		if err := os.WriteFile(path, []byte(strings.Join(parts, mark)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if parts[1] != want {
		t.Error("the table is out of date: run", regenerate)
	}
}

func docsTable() string {
	var groups []string
	names := map[string][]string{}
	for _, c := range All() {
		if names[c.group] == nil {
			groups = append(groups, c.group)
		}
		names[c.group] = append(names[c.group], docsName(c))
	}

	byPlainName := func(a, b string) int { return strings.Compare(strings.Trim(a, "*_"), strings.Trim(b, "*_")) }
	rows := "| Group | Commands |\n|---|---|\n"
	for _, group := range groups {
		slices.SortFunc(names[group], byPlainName)
		rows += fmt.Sprintf("| %s | %s |\n", group, strings.Join(names[group], ", "))
	}
	return rows
}

// docsName is bold for a command that is split, has a dagger for one that can run in steps, and is italic for one whose keys must be inseparable.
func docsName(c *Command) string {
	name := strings.ToUpper(c.Name)
	hasSubcommands := slices.Contains([]string{"object", "memory", "xinfo", "xgroup"}, c.Name)
	hasOneKey := hasSubcommands || c.keys.last == 1 && c.keys.more == nil
	switch {
	case c.Merge != Whole:
		return "**" + name + "**"
	case c.Across != Never && !hasOneKey:
		return name + "†"
	case c.Local && c.keys.first == 0 || hasOneKey:
		return name
	default:
		return "_" + name + "_"
	}
}
