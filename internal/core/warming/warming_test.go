package warming

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/events"
	"github.com/stokercache/stoker/pkg/ring"
)

// table gives each owner 100 positions in turn, and the last owner all the rest.
func table(t *testing.T, owners ...string) topology.Table {
	t.Helper()
	addrs := map[string]string{}
	var members []ring.Member
	var spans []ring.Span
	for i, owner := range owners {
		if addrs[owner] == "" {
			addrs[owner] = owner + ":6379"
			members = append(members, ring.Member{ID: owner, Weight: 1})
		}
		first := uint32(100 * i)
		spans = append(spans, ring.Span{Range: ring.Range{First: first, Last: first + 99}, Owner: owner})
	}
	spans[len(spans)-1].Last = math.MaxUint32

	r, err := ring.FromSpans(ring.VNodes, members, spans)
	if err != nil {
		t.Fatal(err)
	}
	return topology.Table{Ring: r, Addrs: addrs}
}

// withKeys gives f the keys NAME:<id>.
func withKeys(t *testing.T, f family.Family) *family.Family {
	t.Helper()
	pattern, err := family.ParsePattern(f.Name + ":<id>")
	if err != nil {
		t.Fatal(err)
	}
	f.Pattern = pattern
	f.Types = []family.Type{family.Int4}
	return &f
}

// moving returns epoch 7, in which every key moves from one shard to another, and the family "held" is held.
func moving(t *testing.T, from, to string, families ...*family.Family) *deployment.State {
	t.Helper()
	configuration := config.Default()
	configuration.Families = family.NewSet(families)
	layout := &topology.Layout{Epoch: 7, Phase: topology.Warming, Source: table(t, from), Target: table(t, to)}
	return &deployment.State{Layout: layout, Config: &configuration, Held: []string{"held"}}
}

func TestOnlyAnAlertWithAnIDAsksForNothing(t *testing.T) {
	for e, want := range map[events.Admin]bool{
		{Type: events.EvictionAlert, ID: "x"}: false,
		{Type: events.EvictionAlert}:          true,
		{Type: events.ShardAdded, ID: "x"}:    true,
	} {
		if AsksForWarmup(e) != want {
			t.Errorf("%+v: want %v", e, want)
		}
	}
}

func TestWhatAnEventAsksFor(t *testing.T) {
	state := moving(t, "old", "new")
	wholeShard := Request{Epoch: 7, Shards: []string{"new"}}
	for e, want := range map[events.Admin]Request{
		{Type: events.ShardAdded, ShardID: "new"}:                wholeShard,
		{Type: events.EvictionAlert, ShardID: "new"}:             wholeShard,
		{Type: events.WarmupRequested, ShardID: "new", Epoch: 3}: wholeShard,
		{Type: events.ShardAdded, ShardID: "new", Epoch: 7}:      {Epoch: 7},
		{Type: events.ShardRemoved, ShardID: "gone", Epoch: 3}:   {Epoch: 3},
	} {
		if got, err := RequestOf(e, state); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%+v: got %+v (%v), want %+v", e, got, err, want)
		}
	}

	for e, want := range map[events.Admin]string{
		{Type: events.ShardAdded, ShardID: "new", Epoch: 8}:      "there is no such epoch as 8",
		{Type: events.ShardRemoved, ShardID: "old"}:              `there is no such shard as "old" in the ring`,
		{Type: events.WarmupRequested, ShardID: "old", Epoch: 3}: `there is no such shard as "old" in the ring`,
	} {
		if _, err := RequestOf(e, state); !errors.Is(err, ErrNoSuch) || err.Error() != want {
			t.Errorf("%+v: got %v, want %s", e, err, want)
		}
	}
}

func TestWhichRangesAJobWarms(t *testing.T) {
	before := table(t, "a", "b", "a", "b")
	replaced := table(t, "a", "b", "a", "b")
	replaced.Addrs["a"] = "elsewhere:6379"
	ofA := Ranges{{First: 0, Last: 99}, {First: 200, Last: 299}}

	for name, c := range map[string]struct{ got, want Ranges }{
		"one shard":         {OwnedBy(before.Ring, []string{"a"}), ofA},
		"a shard that left": {OwnedBy(before.Ring, []string{"z"}), nil},
		"a shard joins":     {Moved(before, table(t, "a", "c", "a", "b")), Ranges{{First: 100, Last: 199}}},
		"a new server":      {Moved(before, replaced), ofA},
		"nothing changes":   {Moved(before, before), nil},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}

	for position, want := range map[uint32]bool{0: true, 99: true, 100: false, 199: false, 200: true, 299: true, 300: false} {
		if ofA.Contain(position) != want {
			t.Errorf("position %d: want %v", position, want)
		}
	}
}

func TestWhichKeysOfABatchAreFilled(t *testing.T) {
	row := withKeys(t, family.Family{Name: "row", Load: "SELECT"})
	app := withKeys(t, family.Family{Name: "app"})
	held := withKeys(t, family.Family{Name: "held", Load: "SELECT"})
	keys := []string{"row:2", "app:1", "row:1", "row:2", "row:03", "row:x", "held:1", "plain"}

	loadRows := Group{Keys: []string{"row:1", "row:2"}}
	copyRows := Group{Keys: []string{"row:1", "row:2"}, Copy: true}
	copyApp := Group{Keys: []string{"app:1"}, Copy: true}
	type groups = map[*family.Family]Group
	for _, c := range []struct {
		name, target     string
		mayLoad, mayCopy bool
		want             groups
	}{
		{"a move", "b", true, true, groups{row: loadRows, app: copyApp}},
		{"a move without Postgres", "b", false, true, groups{row: copyRows, app: copyApp}},
		{"a move without copying", "b", true, false, groups{row: loadRows}},
		{"keys that stay", "a", true, true, groups{row: loadRows}},
		{"keys that stay, without Postgres", "a", false, true, groups{}},
	} {
		state := moving(t, "a", c.target, row, app, held)
		state.Config.Warmup.Copy = c.mayCopy
		if got := Fillable(state, keys, c.mayLoad); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
}

func TestOnlyAPassingFaultHasABatchTriedAgain(t *testing.T) {
	tally := Tally{Stored: 5}
	tally.Note(Harmless, nil)
	tally.Note(Harmless, errors.New("overtaken"))
	tally.Note(Permanent, errors.New("two rows"))
	tally.Note(Permanent, errors.New("division by zero"))
	if tally != (Tally{Stored: 5, Failed: 2, Problem: "division by zero"}) || tally.Skipped(10) != 3 {
		t.Errorf("got %+v, with %d skipped", tally, tally.Skipped(10))
	}

	first := errors.New("connection refused")
	tally.Note(Passing, first)
	tally.Note(Passing, errors.New("timeout"))
	if !errors.Is(tally.Err, first) || tally.Failed != 2 {
		t.Errorf("got %+v", tally)
	}
}

func TestKeepingWarmComesRoundTwiceInARenewalWindow(t *testing.T) {
	cold := withKeys(t, family.Family{Name: "cold", TTL: time.Millisecond})
	held := withKeys(t, family.Family{Name: "held", TTL: time.Millisecond, KeepWarm: 1})
	for ttl, want := range map[time.Duration]time.Duration{
		time.Hour:        time.Second,
		4 * time.Second:  500 * time.Millisecond,
		time.Millisecond: 50 * time.Millisecond,
	} {
		kept := withKeys(t, family.Family{Name: "kept", TTL: ttl, KeepWarm: 1})
		families, pause := KeptWarm(moving(t, "a", "a", cold, kept, held))
		if !slices.Equal(families, []*family.Family{kept}) || pause != want {
			t.Errorf("with a TTL of %v: %d families every %v, want one every %v", ttl, len(families), pause, want)
		}
	}
}

func TestARankingTakesEachKeyOnceUntilItIsFull(t *testing.T) {
	ranking := NewRanking(3)
	var hadRoom []bool
	for _, key := range []string{"c", "a", "c", "b", "d"} {
		hadRoom = append(hadRoom, ranking.Add(key))
	}
	if !slices.Equal(ranking.Keys, []string{"c", "a", "b"}) || !slices.Equal(hadRoom, []bool{true, true, true, true, false}) {
		t.Errorf("got %v and %v", ranking.Keys, hadRoom)
	}
}

func TestARankingLastsThirtySeconds(t *testing.T) {
	now := time.Unix(10_000, 0)
	if !RankingDue(time.Time{}, now) {
		t.Error("a family that was never ranked is not due")
	}
	if RankingDue(now, now.Add(30*time.Second)) || !RankingDue(now, now.Add(31*time.Second)) {
		t.Error("a ranking should fall due just after 30s")
	}
}
