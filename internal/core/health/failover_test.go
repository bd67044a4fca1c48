package health

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

func TestAShardIsDeadAfterAnUnbrokenRunOfFailures(t *testing.T) {
	state := deployed(t, "a", "b")
	state.Config.Failover.After = 5 * time.Second
	down := []topology.Node{node("b")}

	var failing Streaks
	now := time.Unix(1e9, 0)
	for i, c := range []struct {
		after  time.Duration
		failed []topology.Node
		dead   int
	}{
		{0, down, 0},
		{time.Minute, down, 0}, // the leader was frozen: two checks are too few
		{time.Second, nil, 0},
		{time.Second, down, 0},
		{2 * time.Second, down, 0},
		{2 * time.Second, down, 0},
		{time.Second, down, 1},
	} {
		now = now.Add(c.after)
		failing = failing.Extend(c.failed, now)
		if dead := Dead(state, failing, now); len(dead) != c.dead {
			t.Errorf("step %d: %v are dead", i, dead)
		}
	}

	want := move.Request{Kind: move.Remove, Shards: []move.Shard{{ID: "b", Addr: "b:1"}}, Force: true, Automatic: true}
	if got := ForceOut(Dead(state, failing, now)); !reflect.DeepEqual(got, want) {
		t.Errorf("it is forced out by %+v", got)
	}
	state.AwaitsTakeover = true
	if len(Dead(state, failing, now)) > 0 {
		t.Error("a shard of a pool that awaits takeover is forced out")
	}
	state.AwaitsTakeover = false
	state.Config.Failover.After = 0
	if len(Dead(state, failing, now)) > 0 {
		t.Error("a shard is forced out with failover off")
	}
}

func TestNoMoreThanAShareOfTheFleetIsForcedOut(t *testing.T) {
	for _, c := range []struct {
		failing, members, out, maxPercent int
		want                              bool
	}{
		{1, 4, 0, 50, true},
		{2, 4, 0, 50, true},
		{3, 4, 0, 50, false},
		{1, 2, 2, 50, false},
		{1, 1, 0, 100, false},
		{1, 9, 0, 0, false},
	} {
		if MayForce(c.failing, c.members, c.out, c.maxPercent) != c.want {
			t.Errorf("want %+v", c)
		}
	}
}

func TestAShardThatWasToBeRemovedIsNotTakenBack(t *testing.T) {
	open := move.Queue{{Request: request(move.Remove, "c"), State: move.Queued}}
	got := ToExile(deployed(t, "a", "b", "c").Target, deployed(t, "a").Target, open)
	if !slices.Equal(got, []move.Shard{{ID: "b", Addr: "b:1", Weight: 1}}) {
		t.Errorf("the exiles are %v", got)
	}
}

func TestProbationDoublesWithEachStrike(t *testing.T) {
	for strikes, want := range map[int]time.Duration{1: time.Second, 3: 4 * time.Second, 99: 64 * time.Second} {
		if got := (Exile{Strikes: strikes}).Probation(time.Second); got != want {
			t.Errorf("%d strikes: got %v", strikes, got)
		}
	}
}

func TestAnExileReturnsAfterAnsweringThroughoutItsProbation(t *testing.T) {
	state := deployed(t, "a")
	exile := Exile{Shard: move.Shard{ID: "b", Addr: "b:1"}, Strikes: 1}
	fit := says(trust.Report{Keys: 9, Incarnation: ours})
	stranger := says(trust.Report{Keys: 9})

	var parole Parole
	now := time.Unix(1e9, 0)
	var granted []int
	for second, report := range []Report{fit, fit, {Err: errDown}, fit, fit, stranger, fit, fit, fit, fit, fit} {
		now = now.Add(time.Second)
		parole.Observe(state, []Exile{exile}, Reports{exile.Node(): report}, now)
		if parole.Grant(exile, 3*time.Second, now) {
			granted = append(granted, second)
		}
	}
	if !slices.Equal(granted, []int{9}) {
		t.Errorf("it may return at the seconds %v, want 9 alone", granted)
	}
}

func TestRequestsAboutExilesAreRewritten(t *testing.T) {
	out := []Exile{{Shard: move.Shard{ID: "b", Addr: "old:1", Weight: 3}}}

	removal := request(move.Remove, "b", "a")
	if got := RegardingExiles(removal, out); got.String() != "remove a" || removal.String() != "remove b a" {
		t.Errorf("%v became %v", removal, got)
	}
	replacement := move.Request{Kind: move.Replace, Shards: []move.Shard{{ID: "b", Addr: "new:1"}}, Force: true}
	want := move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "b", Addr: "new:1", Weight: 3}}}
	if got := RegardingExiles(replacement, out); !reflect.DeepEqual(got, want) {
		t.Errorf("the replacement became %+v", got)
	}
}
