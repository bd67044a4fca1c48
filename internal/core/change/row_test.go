package change

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

func table(name string) family.Table { return family.Table{Schema: "public", Name: name} }

// familyOf returns a family whose keys are its name and one part.
func familyOf(name string, part family.Type, rules ...family.Rule) *family.Family {
	pattern, err := family.ParsePattern(name + ":<id>")
	if err != nil {
		panic(err)
	}
	return &family.Family{Name: name, Pattern: pattern, Types: []family.Type{part}, Rules: rules}
}

var (
	films = familyOf("film", family.Int4,
		family.Rule{Table: table("film"), Columns: []string{"id"}, Partitioned: true},
		family.Rule{Table: table("actor"), Columns: []string{"id"}, Lookup: "SELECT 1"},
		family.Rule{Table: table("country"), Flush: true},
		family.Rule{Table: table("agent"), Columns: []string{"id"}, Lookup: "SELECT 2", Partitioned: true})
	actors   = familyOf("actor", family.Text, family.Rule{Table: table("actor"), Columns: []string{"name"}})
	families = family.NewSet([]*family.Family{films, actors})

	filmByID      = Target{Family: films, Rule: &films.Rules[0]}
	filmByActor   = Target{Family: films, Rule: &films.Rules[1]}
	filmByCountry = Target{Family: films, Rule: &films.Rules[2]}
	actorByName   = Target{Family: actors, Rule: &actors.Rules[0]}

	null = Cell{Known: true, Null: true}
)

func text(value string) Cell { return Cell{Text: value, Known: true} }

func TestWhatARowLeadsTo(t *testing.T) {
	unknownKey := Effect{Action: FlushFamily, Reason: "unknown_key"}
	for _, c := range []struct {
		name   string
		target Target
		cells  []Cell
		want   Effect
	}{
		{"a key", filmByID, []Cell{text("007")}, Effect{Action: ClearKey, Key: "film:7"}},
		{"a null in a key", filmByID, []Cell{null}, Effect{Action: Ignore}},
		{"a value that was not sent", filmByID, []Cell{{}}, unknownKey},
		{"a column of another type", filmByID, []Cell{text("seven")}, unknownKey},
		{"a key too long to read", actorByName, []Cell{text(strings.Repeat("a", 5000))}, Effect{Action: Ignore}},
		{"a lookup", filmByActor, []Cell{text("1")}, Effect{Action: LookUp}},
		{"a null in a lookup", filmByActor, []Cell{null}, Effect{Action: LookUp}},
		{"a lookup of a value that was not sent", filmByActor, []Cell{{}}, unknownKey},
		{"a rule that flushes", filmByCountry, nil, Effect{Action: FlushFamily, Reason: "flush_rule"}},
	} {
		if got := NewTally().Row(c.target, c.cells, 10); got != c.want {
			t.Errorf("%s gives %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestALargeTransactionFlushesAFamilyOnce(t *testing.T) {
	const flushAbove = 2
	film := Effect{Action: ClearKey, Key: "film:1"}
	tally := NewTally()
	for _, step := range []struct {
		why    string
		xid    uint32
		target Target
		want   Effect
	}{
		{"the first row", 5, filmByID, film},
		{"a lookup counts too", 5, filmByActor, Effect{Action: LookUp}},
		{"one too many", 5, filmByID, Effect{Action: FlushFamily, Reason: "large_transaction"}},
		{"the flush covers the rest", 5, filmByID, Effect{Action: Ignore}},
		{"another family has its own count", 5, actorByName, Effect{Action: ClearKey, Key: "actor:1"}},
		{"so has another transaction", 6, filmByID, film},
		{"a row of no known transaction", 0, filmByID, film},
		{"a second", 0, filmByID, film},
		{"a third, which a flush might come too early for", 0, filmByID, film},
	} {
		tally.Begin(step.xid)
		if got := tally.Row(step.target, []Cell{text("1")}, flushAbove); got != step.want {
			t.Fatalf("%s: got %+v, want %+v", step.why, got, step.want)
		}
	}
}

func TestTheTargetsOfATable(t *testing.T) {
	for _, c := range []struct {
		lineage []family.Table
		want    []Target
	}{
		{[]family.Table{table("actor")}, []Target{filmByActor, actorByName}},
		{[]family.Table{table("film_1999"), table("film")}, []Target{filmByID}},
		{[]family.Table{{Schema: "other", Name: "film"}}, nil},
	} {
		if got := Targets(families, c.lineage); !slices.Equal(got, c.want) {
			t.Errorf("%v has the targets %v, want %v", c.lineage, got, c.want)
		}
	}
}

func TestTheDepthOfLookups(t *testing.T) {
	written := family.Rule{Lookup: "a query"}
	derived := func(joins int) family.Rule { return family.Rule{Lookup: "a query", Derived: true, Joins: joins} }
	for want, rules := range map[int][]family.Rule{1: {derived(0)}, 2: {written, {}, written}, 3: {derived(3), derived(2)}, 4: {derived(3), written}} {
		if got := (Target{Family: &family.Family{Rules: rules}}).LookupDepth(); got != want {
			t.Errorf("%+v have the depth %d, want %d", rules, got, want)
		}
	}
}

func TestAnUpdateIsSparedOnlyIfEveryOtherColumnIsInTheIdentity(t *testing.T) {
	columns := []Column{{Name: "id", InIdentity: true}, {Name: "name", InIdentity: true}, {Name: "notes"}}
	for ignored, want := range map[string][]int{"notes": {0, 1}, "name": nil} {
		bindings := Bind([]Target{{Rule: &family.Rule{Ignores: []string{ignored}}}}, columns)
		if got := bindings[0].Watched; !slices.Equal(got, want) {
			t.Errorf("without %s, the columns %v are watched, want %v", ignored, got, want)
		}
	}
}

func TestAnUnmatchedTableFlushesTheFamiliesOfPartitionedTables(t *testing.T) {
	want := []invalidation.Flush{{Family: "film", Pattern: "film:<id>", Types: "int4", Reason: "unknown_key"}}
	if got := Unmatched(families); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestBindFindsColumnsAndWhetherOldKeysAreKnown(t *testing.T) {
	columns := []Column{{Name: "name"}, {Name: "id", InIdentity: true}}
	want := []Binding{
		{Target: filmByActor, Positions: []int{1}, KnowsOldKey: true},
		{Target: actorByName, Positions: []int{0}},
		{Target: filmByCountry, KnowsOldKey: true},
	}
	if got := Bind([]Target{filmByActor, actorByName, filmByCountry}, columns); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}

	want = []Binding{{Target: filmByID, Positions: []int{NotSent}}}
	if got := Bind([]Target{filmByID}, columns[:1]); !reflect.DeepEqual(got, want) {
		t.Errorf("with the key's column dropped, got %+v, want %+v", got, want)
	}
}

func TestByColumn(t *testing.T) {
	got := ByColumn([][]Cell{{text("1"), null}, {text("2"), text("")}})
	if want := [][]*string{{new("1"), new("2")}, {nil, new("")}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
