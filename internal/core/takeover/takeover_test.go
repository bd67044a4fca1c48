package takeover

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/pkg/ring"
)

var (
	a = topology.Node{ID: "a", Addr: "a:1"}
	b = topology.Node{ID: "b", Addr: "b:1"}

	plain      = move.Request{Kind: move.Takeover}
	wiping     = move.Request{Kind: move.Takeover, Wipe: true}
	tagging    = move.Request{Kind: move.Takeover, HashTag: "{}"}
	tagAndWipe = move.Request{Kind: move.Takeover, HashTag: "{}", Wipe: true}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// pool returns an imported pool of a and b, with a family kv.
func pool(tag string) *deployment.State {
	members := []ring.Member{{ID: "a", Weight: 1}, {ID: "b", Weight: 1}}
	halves := []ring.Span{{Range: ring.Range{Last: 1<<31 - 1}, Owner: "a"}, {Range: ring.Range{First: 1 << 31, Last: math.MaxUint32}, Owner: "b"}}
	table := topology.Table{
		Ring:  must(must(ring.FromSpans(ring.Imported, members, halves)).WithHashing(ring.Hashing{Hash: ring.MD5, Tag: tag})),
		Addrs: map[string]string{"a": a.Addr, "b": b.Addr},
	}
	settings := config.Default()
	kv := &family.Family{Name: "kv", Pattern: must(family.ParsePattern("kv:<id>")), Types: []family.Type{family.Int4}}
	settings.Families = family.NewSet([]*family.Family{kv})
	layout := &topology.Layout{Phase: topology.Stable, Source: table, Target: table}
	return &deployment.State{Layout: layout, Config: &settings, AwaitsTakeover: true}
}

// keyOf returns a key in a format, which has these holders before and after the ring gets a tag.
func keyOf(format string, before, after topology.Node) string {
	tagless, tagged := pool(""), pool("{}")
	for i := 0; ; i++ {
		key := fmt.Sprintf(format, i)
		if tagless.Holder(topology.Target, key) == before && tagged.Holder(topology.Target, key) == after {
			return key
		}
	}
}

var (
	loginOfA = keyOf("login:%d", a, a)
	valueOfA = keyOf("kv:%d", a, a)
	aToB     = keyOf("{user:%d}:log", a, b)
	aToA     = keyOf("{user:%d}:log", a, a)
)

func wantRefusal(t *testing.T, name string, err error, part string) {
	t.Helper()
	_, refused := errors.AsType[move.Refusal](err)
	if part == "" && err != nil || part != "" && (!refused || !strings.Contains(err.Error(), part)) {
		t.Errorf("%s: got %v, want %q", name, err, part)
	}
}

func TestATagIsGivenOnlyToARingThatHasNone(t *testing.T) {
	before := pool("")
	before.AwaitsTakeover = false
	begun := must(Begin(before, tagging))
	if !begun.AwaitsTakeover || begun.Source.Ring.Tag(aToB) == aToB || before.Target.Ring.Tag(aToB) != aToB {
		t.Error("want a tagged copy that awaits takeover")
	}
	if holder, withheld := begun.ParkedWith(aToB); !withheld || holder != a || begun.AwaitsRehoming(loginOfA) {
		t.Error("want only the key with a tag to be withheld")
	}
	if done := Finish(begun); done.AwaitsTakeover || done.AwaitsRehoming(aToB) || done.Holder(topology.Target, aToB) != b {
		t.Error("want the key to be free, on its new holder")
	}
	if tagged := pool("{}"); must(Begin(tagged, tagging)) != tagged || must(Begin(tagged, plain)) != tagged {
		t.Error("a ring that has the tag has changed")
	}

	old, parked := pool(""), pool("")
	old.Config.Format = config.FirstFormat
	parked.Parked = []topology.Parked{{Node: b}}
	for want, state := range map[string]*deployment.State{"for good": pool("[]"), "admin upgrade": old, "are awaited": parked} {
		_, err := Begin(state, tagging)
		wantRefusal(t, want, err, want)
	}
}

func TestPrefixesJoinTheRingAndTheConfiguration(t *testing.T) {
	keeping := func(prefixes ...string) move.Request { return move.Request{Kind: move.Takeover, Together: prefixes} }
	before := pool("{}")
	first := must(Begin(before, keeping("jobs:")))
	second := must(Begin(Finish(first), keeping("jobs:", "bull:")))
	if got := fmt.Sprint(before.Config.Together, second.Config.Together, second.Source.Ring.Together()); got != "[] [bull: jobs:] [bull: jobs:]" {
		t.Errorf("the prefixes are %s", got)
	}
	if !second.Rehoming("bull:1") || !second.Rehoming("bull:") || second.Rehoming("jobs:1") || second.Rehoming(aToB) {
		t.Error("want only the keys of the new prefix to be carried")
	}
	for prefix, want := range map[string]string{"kv:": "family kv", "stoker": "plain text", "": "plain text", "bull:*": "plain text", "jobs:a": "covered by"} {
		_, err := Begin(Finish(first), keeping(prefix))
		wantRefusal(t, prefix, err, want)
	}
}

func TestTheFateOfAKeyOnTheWrongServer(t *testing.T) {
	for _, c := range []struct {
		request move.Request
		on      topology.Node
		key     string
		want    Fate
	}{
		{plain, b, loginOfA, DeleteIfSpare},
		{plain, b, aToA, DeleteIfSpare},
		{plain, b, valueOfA, Delete},
		{wiping, b, loginOfA, Delete},
		{tagging, b, loginOfA, DeleteIfSpare},
		{tagging, b, aToA, Carry},
		{tagging, a, aToB, CarryOver},
		{tagAndWipe, b, aToA, Carry},
	} {
		if got := FateOf(must(Begin(pool(""), c.request)), c.request, c.on, c.key); got != c.want {
			t.Errorf("%s on %s, under %+v: got %d, want %d", c.key, c.on.ID, c.request, got, c.want)
		}
	}
}

func TestTheVerdictOnAPoolsKeys(t *testing.T) {
	var many []string
	for i := range 10 {
		many = append(many, keyOf(fmt.Sprint("many", i, ":%d"), b, b))
	}
	roomy := trust.Report{Version: "7.0.1"}
	full := trust.Report{Version: "7.0.9", MaxMemory: 1000, UsedMemory: 1000, EvictionPolicy: "noeviction"}
	evicting := trust.Report{Version: "7.0.1", MaxMemory: 1000, UsedMemory: 1000, EvictionPolicy: "allkeys-lru"}

	for _, c := range []struct {
		name     string
		request  move.Request
		onA, onB []string
		bytes    int64
		b        trust.Report
		want     string
	}{
		{name: "all in place", request: plain, onA: []string{loginOfA, aToB}},
		{name: "a family's value", request: plain, onB: []string{valueOfA}},
		{name: "a spare copy", request: plain, onA: []string{loginOfA}, onB: append(many, loginOfA)},
		{name: "many spare copies", request: plain, onA: []string{loginOfA}, onB: []string{loginOfA}, want: "1 of 1 keys on b"},
		{name: "an only copy", request: plain, onB: append(many, loginOfA), want: `1 found, such as "` + loginOfA + `" on b`},
		{name: "an only copy that may go", request: wiping, onB: []string{loginOfA}},
		{name: "a script's key", request: plain, onB: []string{aToA}, want: "--hash-tag"},
		{name: "script's keys are carried", request: tagging, onB: []string{aToA, aToB}, b: roomy},
		{name: "a tag does not help", request: tagging, onB: []string{aToA, loginOfA}, want: "admin locate"},
		{name: "rivals", request: tagging, onA: []string{aToB}, onB: []string{aToB}, want: "only one copy can be kept"},
		{name: "rivals that may go", request: tagAndWipe, onA: []string{aToB}, onB: []string{aToB}, b: roomy},
		{name: "too big", request: tagAndWipe, onA: []string{aToB}, bytes: 65 << 20, want: "64 MiB"},
		{name: "two versions", request: tagging, onA: []string{aToB}, b: trust.Report{Version: "7.2.1"}, want: "one version"},
		{name: "full", request: tagging, onA: []string{aToB}, bytes: 1, b: full, want: "raise its maxmemory"},
		{name: "full, but gives as much", request: tagging, onA: []string{aToB}, onB: []string{aToA}, bytes: 1, b: full},
		{name: "evicts a little", request: tagging, onA: []string{aToB}, bytes: 100, b: evicting},
		{name: "evicts much", request: tagging, onA: []string{aToB}, bytes: 101, b: evicting, want: "raise its maxmemory"},
	} {
		census := NewCensus(must(Begin(pool(""), c.request)), c.request)
		keys := map[topology.Node][]string{a: c.onA, b: c.onB}
		for n := range keys {
			for _, key := range keys[n] {
				matters := census.Saw(n, key)
				if matters && census.IsStray(n, key) {
					has := func(other topology.Node) bool { return slices.Contains(keys[other], key) }
					census.AddStray(n, key, slices.ContainsFunc(census.Counterparts(n, key), has))
				}
				if matters && census.IsCarried(n, key) {
					census.AddCarried(n, key, c.bytes)
				}
			}
		}
		wantRefusal(t, c.name, census.Verdict(map[topology.Node]trust.Report{a: roomy, b: c.b}), c.want)
	}
}

func TestTheFirstFormatTakesOnlyThePoolsOfTheFirstRelease(t *testing.T) {
	old := pool("")
	old.Config.Format = config.FirstFormat
	for hashing, want := range map[ring.Hashing]string{
		{Hash: ring.MD5, Tag: "[]"}:  "",
		{Hash: ring.MD5, Modulus: 3}: "admin upgrade",
		{Hash: ring.Hsieh}:           "admin upgrade",
	} {
		wantRefusal(t, fmt.Sprint(hashing), CheckImport(old, hashing), want)
		wantRefusal(t, fmt.Sprint(hashing), CheckImport(pool(""), hashing), "")
	}
}

func TestWarningsAboutAPool(t *testing.T) {
	tagged := pool("{}").Target.Ring
	lopsided := must(ring.FromSpans(ring.Imported, tagged.Members(), []ring.Span{{Range: ring.Range{Last: math.MaxUint32}, Owner: "b"}}))
	if got := Warnings(tagged); got != nil {
		t.Errorf("a pool with a tag: %q", got)
	}
	for want, dealt := range map[string]*ring.Ring{"--hash-tag": pool("").Target.Ring, "every key on b": lopsided} {
		if got := Warnings(dealt); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
