package queries

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

var (
	queryCount = flag.Int("queries", 3*perRound, "how many queries to make up")
	firstSeed  = flag.Uint64("seed", 1, "the seed of the first round; each further round takes the next")
)

// A round is one schema with its families.
const (
	perRound     = 50
	transactions = 20
)

// tally shows that the test has put the rules to work.
type tally struct {
	families, flushing, withLookups, inGroups int
	compared, hits, changed                   int
}

func TestMadeUpQueriesAreNeverStale(t *testing.T) {
	b := start(testenv.New(t, testenv.Options{}))

	var total tally
	for seed := *firstSeed; total.families < *queryCount; seed++ {
		b.round(seed, &total)
	}

	t.Logf("%d queries: %d with a rule that flushes, %d with a lookup, %d in groups. %d values compared: %d were hits, and %d had just changed",
		total.families, total.flushing, total.withLookups, total.inGroups, total.compared, total.hits, total.changed)
	if total.flushing > total.families/2 || total.withLookups < total.families/4 || total.hits < total.compared/2 || total.changed < total.compared/100 {
		t.Error("too few rules were put to the test")
	}
}

func (b *bench) round(seed uint64, total *tally) {
	m := &maker{Rand: rand.New(rand.NewPCG(seed, 0)), schema: fmt.Sprint("round", seed)}
	partitioned, terse := -1, -1
	switch seed % 3 {
	case 0:
		partitioned = m.IntN(tables)
	case 2:
		terse = m.IntN(tables)
	}
	m.makeTables(partitioned, terse)

	var queries []query
	file := settings
	for i := range perRound {
		queries = append(queries, m.query(fmt.Sprintf("q%d-%d", seed%2, i)))
		file += queries[i].yaml()
	}
	b.Exec(strings.Join(m.ddl, ";\n"))
	b.Apply(file)
	families := b.State().Config.Families
	for _, f := range families.All() {
		total.count(f)
	}

	before := map[string]string{}
	change := "(none)"
	for range transactions + 1 {
		truth := map[string]string{}
		for _, q := range queries {
			maps.Copy(truth, b.truth(q))
		}
		keys := slices.Sorted(maps.Keys(truth))
		b.Check(b.client.Sync(b.Ctx()))
		cached, loaded := b.read(keys)

		for _, key := range keys {
			if string(cached[key]) != truth[key] {
				f, _ := families.Of(key)
				sql := family.Subquery(f.Load)
				b.T.Fatalf("with -seed %d, %s is\n  %s\nand Postgres has\n  %s\nafter %s\nThe query is %s\n%s\n%s",
					seed, key, cached[key], truth[key], change, sql, definitionsIn(sql, m.ddl), rulesOf(f))
			}
			if old, known := before[key]; known && old != truth[key] {
				total.changed++
			}
		}
		total.compared += len(keys)
		total.hits += len(keys) - loaded

		before = truth
		change = m.transaction()
		b.Exec(change)
	}
}

func (t *tally) count(f *family.Family) {
	t.families++
	clearsAll := f.Group != nil && len(f.Group.Parts) == 0
	if clearsAll || slices.ContainsFunc(f.Rules, func(rule family.Rule) bool { return rule.Flush }) {
		t.flushing++
	}
	if slices.ContainsFunc(f.Rules, func(rule family.Rule) bool { return rule.Lookup != "" }) {
		t.withLookups++
	}
	if f.Group != nil && !clearsAll {
		t.inGroups++
	}
}

func rulesOf(f *family.Family) (text string) {
	for _, rule := range f.Rules {
		text += fmt.Sprintf("A change to %s %s\n", rule.Table, f.Describe(rule))
	}
	return text
}

// definitionsIn returns the statements that made the views and functions of a query.
func definitionsIn(sql string, ddl []string) (text string) {
	for _, statement := range slices.Backward(ddl) {
		words := strings.FieldsFunc(statement, func(r rune) bool { return r == ' ' || r == '(' })
		if len(words) > 2 && words[1] != "TABLE" && (strings.Contains(sql+text, words[2]+" ") || strings.Contains(sql+text, words[2]+"(")) {
			text += statement + "\n"
		}
	}
	return text
}
