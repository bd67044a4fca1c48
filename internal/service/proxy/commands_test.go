package proxy

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/format/resp"
)

var update = flag.Bool("update", false, "rewrite the table of commands in the docs")

func TestTheDocsListEveryCommand(t *testing.T) {
	const path, mark = "../../../docs/proxy.md", "<!-- go test ./internal/service/proxy -update -->\n"
	var groups []string
	names := map[string][]string{}
	for _, c := range commands {
		if names[c.group] == nil {
			groups = append(groups, c.group)
		}
		name := strings.ToUpper(c.name)
		if c.merge != whole {
			name = "**" + name + "**"
		} else if c.keys.last != 1 && c.local == nil && !slices.Contains([]string{"object", "memory", "xinfo", "xgroup"}, c.name) || c.keys.more != nil && c.keys.last == 1 {
			name = "_" + name + "_"
		}
		names[c.group] = append(names[c.group], name)
	}
	table := "\n| Group | Commands |\n|---|---|\n"
	for _, group := range groups {
		slices.SortFunc(names[group], func(a, b string) int { return strings.Compare(strings.Trim(a, "*_"), strings.Trim(b, "*_")) })
		table += fmt.Sprintf("| %s | %s |\n", group, strings.Join(names[group], ", "))
	}
	text, err := os.ReadFile(path)
	parts := strings.Split(string(text), mark)
	if err != nil || len(parts) != 3 {
		t.Fatalf("%s must have the mark twice (%v)", path, err)
	}
	if *update {
		err = os.WriteFile(path, []byte(parts[0]+mark+table+"\n"+mark+parts[2]), 0o644)
	} else if parts[1] != table+"\n" {
		t.Error("the table is out of date: run go test ./internal/service/proxy -update")
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestKeysInOddPlaces(t *testing.T) {
	for line, want := range map[string]string{
		"ZUNIONSTORE d 2 a b WEIGHTS 1 2":                "[d a b]",
		"EVAL text 1 a b":                                "[a]",
		"EVAL text 3 a b":                                "[]",
		"EVAL text 9223372036854775807 a":                "[]",
		"XREADGROUP GROUP streams block STREAMS a b 0 0": "[a b]",
		"XREAD BLOCK 0 STREAMS a 0":                      "poll instead",
		"GEORADIUS store 0 0 1 km STOREDIST d":           "[store d]",
		"SORT a BY store GET # STORE d":                  "[a d]",
		"SORT a STORE\x00x stoker:shard":                 "Stoker's own",
		"SORT a GET stoker:*->epoch":                     "a pattern",
		"COPY a b DB 1":                                  "out of range",
		"OBJECT encoding stoker:shard":                   "Stoker's own",
		"MEMORY PURGE":                                   "unknown subcommand",
		"MSET a stoker:x b c":                            "[a b]",
		"BITOP AND d a stoker:shard":                     "Stoker's own",
	} {
		args := resp.NewRequest(strings.Split(line, " ")...).Args
		keys, err := lookUp(args[0]).keys.of(args)
		if got := fmt.Sprint(keys, err); !strings.Contains(got, want) || (err == nil) != (want[0] == '[') {
			t.Errorf("%q gave %s, want %s", line, got, want)
		}
	}
}

func FuzzKeys(f *testing.F) {
	for _, c := range commands {
		f.Add(c.name + " 2 a STORE b STREAMS c 0")
	}
	f.Fuzz(func(t *testing.T, line string) {
		words := strings.Split(line, " ")
		args := resp.NewRequest(words...).Args
		if c := lookUp(args[0]); c != nil && c.accepts(len(args)) {
			keys, _ := c.keys.of(args)
			for _, key := range keys {
				if !slices.Contains(words[1:], key) || strings.HasPrefix(key, "stoker:") {
					t.Fatalf("%q has the key %q", line, key)
				}
			}
		}
	})
}
