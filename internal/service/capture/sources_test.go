package capture

import (
	"maps"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/debezium"
	"github.com/stokercache/stoker/internal/format/pgoutput"
	"github.com/stokercache/stoker/internal/store/kafka"
)

func textCell(text string) change.Cell { return change.Cell{Text: text, Known: true} }

func TestTheCellsOfATupleAreCopies(t *testing.T) {
	buffer := []byte("7large")
	tuple := pgoutput.Tuple{
		{Kind: pgoutput.Text, Data: buffer[:1]},
		{Kind: pgoutput.Null},
		{Kind: pgoutput.Unchanged},
	}
	earlier := pgoutput.Tuple{{Kind: pgoutput.Null}, {Kind: pgoutput.Text}, {Kind: pgoutput.Text, Data: buffer[1:]}}
	binding := change.Binding{Positions: []int{2, 1, 0, change.NotSent}}

	alone := tupleCells(binding, tuple, nil)
	withEarlier := tupleCells(binding, tuple, earlier)
	clear(buffer)

	null := change.Cell{Known: true, Null: true}
	if want := []change.Cell{{}, null, textCell("7"), {}}; !slices.Equal(alone, want) {
		t.Errorf("got %+v, want %+v", alone, want)
	}
	if want := []change.Cell{textCell("large"), null, textCell("7"), {}}; !slices.Equal(withEarlier, want) {
		t.Errorf("with the earlier row, got %+v, want %+v", withEarlier, want)
	}
}

func TestAnEnvelopesMissingCellsComeFromTheOldRow(t *testing.T) {
	event, err := debezium.Decode(nil, []byte(`{"op":"u","source":{"schema":"public","table":"t","ts_ms":1},
		"before":{"a":"old","b":"large"},"after":{"a":"new","b":"__debezium_unavailable_value"}}`))
	if err != nil {
		t.Fatal(err)
	}
	text := family.ColumnType{Type: family.Text}
	rule := &family.Rule{Columns: []string{"a", "b", "c"}, Types: []family.ColumnType{text, text, text}}

	got := envelopeCells(rule, event.After, event.Before)
	if want := []change.Cell{textCell("new"), textCell("large"), {}}; !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheTableOfATopic(t *testing.T) {
	for topic, want := range map[string]family.Table{
		"shop.public.kv":  {Schema: "public", Name: "kv"},
		"shop.message":    {},
		"other.public.kv": {},
	} {
		if got, named := tableOfTopic(topic, "shop"); got != want || named != (want.Name != "") {
			t.Errorf("%s gave %v (%v), want %v", topic, got, named, want)
		}
	}
}

func TestOffsetsMoveOnlyPastWhatHasBeenSent(t *testing.T) {
	films, actors := kafka.Place{Topic: "films"}, kafka.Place{Topic: "actors"}
	fetches := newFetchLog()
	fetches.enter(films, 10)
	second := fetches.enter(actors, 5)
	third := fetches.enter(films, 20)

	offsets := map[string]int64{}
	for _, step := range []struct {
		sent        uint64
		wantSettled bool
		want        map[string]int64
	}{
		{0, false, map[string]int64{}},
		{second, true, map[string]int64{"films/0": 10, "actors/0": 5}},
		{second, false, map[string]int64{"films/0": 10, "actors/0": 5}},
		{third, true, map[string]int64{"films/0": 20, "actors/0": 5}},
	} {
		settled := fetches.settle(step.sent, offsets)
		if settled != step.wantSettled || !maps.Equal(offsets, step.want) {
			t.Fatalf("with %d sent, got %v (%v), want %v", step.sent, offsets, settled, step.want)
		}
	}
}

func TestTheFetchLogTellsWhichPartitionsAreBehind(t *testing.T) {
	films, actors, empty := kafka.Place{Topic: "films"}, kafka.Place{Topic: "actors"}, kafka.Place{Topic: "empty"}
	fetches := newFetchLog()
	fetches.advance(films, 10)
	fetches.advance(actors, 4)

	ends := map[kafka.Place]int64{films: 10, actors: 5, empty: 0}
	fetches.dropReached(ends)
	if !maps.Equal(ends, map[kafka.Place]int64{actors: 5}) {
		t.Errorf("%v are behind, want only actors", ends)
	}
}
