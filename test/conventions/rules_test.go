package conventions

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/mutation"
)

var (
	// ruleRow is a row of docs/promise.md: the rule, two cells of words, a link to its code and a link to its test.
	ruleRow     = regexp.MustCompile(`(?m)^\| \*\*([a-z0-9-]+)\*\* \|.*\|.*\| \[[^]]+\]\(\.\./([^)]+)\), \[(\w+)\]\(\.\./([^)]+)\) \|$`)
	ruleComment = regexp.MustCompile(`(?m)^\s*(?://|--) Rule ([a-z0-9-]+):`)
	ruleMention = regexp.MustCompile(`\B\(rules? ([a-z0-9-]+)`)
)

// rule is what docs/promise.md says of one.
type rule struct{ name, enforcedIn, test, testFile string }

func promisedRules(t *testing.T) (rules []rule) {
	text, err := os.ReadFile(filepath.Join(root, "docs/promise.md"))
	for _, row := range ruleRow.FindAllStringSubmatch(string(text), -1) {
		rules = append(rules, rule{name: row[1], enforcedIn: row[2], test: row[3], testFile: row[4]})
	}
	if rows := strings.Count(string(text), "\n| **"); err != nil || rows == 0 || rows != len(rules) {
		t.Fatalf("docs/promise.md has %d rules, of which %d link to their code and their test (%v)", rows, len(rules), err)
	}
	return rules
}

func TestEachRuleIsNamedAtTheOnePlaceThatEnforcesIt(t *testing.T) {
	places := map[string][]string{}
	for _, f := range filesEnding(t, ".go", ".lua") {
		for _, comment := range ruleComment.FindAllStringSubmatch(f.text, -1) {
			places[comment[1]] = append(places[comment[1]], f.path)
		}
	}
	for _, r := range promisedRules(t) {
		if !slices.Equal(places[r.name], []string{r.enforcedIn}) {
			t.Errorf("the comment `Rule %s:` is in %v, want it once, in %s", r.name, places[r.name], r.enforcedIn)
		}
		delete(places, r.name)
	}
	for name, files := range places {
		t.Errorf("%v name a rule %s, which docs/promise.md lacks", files, name)
	}
}

func TestCommentsPointOnlyAtRulesThatExist(t *testing.T) {
	var known []string
	for _, r := range promisedRules(t) {
		known = append(known, r.name)
	}
	for _, f := range filesEnding(t, ".go", ".lua") {
		for _, mention := range ruleMention.FindAllStringSubmatch(f.text, -1) {
			if !slices.Contains(known, mention[1]) && !within(f.path, "test/conventions") {
				t.Errorf("%s points at a rule %s, which docs/promise.md lacks", f.path, mention[1])
			}
		}
	}
}

// `make mutate` is too slow for every change. This keeps its files from falling behind the code.
func TestEachRuleHasAMutationThatStillApplies(t *testing.T) {
	mutations, err := mutation.Load(root)
	if err != nil {
		t.Fatal(err)
	}
	rules := promisedRules(t)
	if len(mutations) != len(rules) {
		t.Errorf("there are %d mutations for %d rules", len(mutations), len(rules))
	}

	for _, r := range rules {
		i := slices.IndexFunc(mutations, func(m mutation.Mutation) bool { return m.Rule == r.name })
		if i < 0 {
			t.Errorf("%s/%s.yaml is missing", mutation.Folder, r.name)
			continue
		}
		edited, err := mutations[i].Edited(root)
		if _, atTheRule := edited[r.enforcedIn]; !atTheRule {
			t.Errorf("the mutation of %s does not edit %s (%v)", r.name, r.enforcedIn, err)
		}
		if !slices.Contains(mutations[i].Tests, mutation.Test{Package: "./" + path.Dir(r.testFile), Name: r.test}) {
			t.Errorf("the mutation of %s does not run %s", r.name, r.test)
		}
		text, err := os.ReadFile(filepath.Join(root, r.testFile))
		if !strings.Contains(string(text), "\nfunc "+r.test+"(") {
			t.Errorf("%s lacks %s, the test of %s (%v)", r.testFile, r.test, r.name, err)
		}
	}
}
