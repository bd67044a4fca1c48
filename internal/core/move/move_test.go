package move

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

func add(ids ...string) Request {
	r := Request{Kind: Add}
	for _, id := range ids {
		r.Shards = append(r.Shards, Shard{ID: id, Addr: id + ":1"})
	}
	return r
}

func stable(placement ring.Placement, ids ...string) topology.Layout {
	empty, _ := ring.New(placement)
	none := topology.Table{Ring: empty}
	target, _ := Target(none, placement, add(ids...))
	return Begin(topology.Layout{Source: none, Target: none}, target)
}

func TestRefusals(t *testing.T) {
	l := stable(ring.Balanced, "a", "b")
	for want, r := range map[string]Request{
		"already a shard a":             add("a"),
		"named twice":                   add("c", "c"),
		"already the server of shard b": {Kind: Add, Shards: []Shard{{ID: "c", Addr: "b:1"}}},
		"already the server of shard c": {Kind: Add, Shards: []Shard{{ID: "c", Addr: "x:1"}, {ID: "d", Addr: "x:1"}}},
		"no other URL":                  {Kind: Add, Shards: []Shard{{ID: "c", Addr: "redis://:secret@h:1"}}},
		"the id of shard 1":             {Kind: Add, Shards: []Shard{{ID: "redis://:secret@h:1", Addr: "c"}}},
		"not HOST:PORT":                 {Kind: Add, Shards: []Shard{{ID: "c", Addr: "h:70000"}}},
		"use 1 to 100":                  {Kind: Add, Shards: []Shard{{ID: "c", Addr: "h:1", Weight: 101}}},
		"leave no shard":                {Kind: Remove, Shards: add("a", "b").Shards},
		"no shard zed: use one of a, b": {Kind: Warm, Shards: add("zed").Shards},
		"rate -1":                       {Kind: Warm, Rate: new(-1)},
	} {
		err := r.Check()
		if err == nil {
			_, err = Target(l.Target, ring.Balanced, r)
		}
		if _, ok := errors.AsType[Refusal](err); !ok || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want a refusal with %q", err, want)
		}
	}
}

func TestForcingOutTheJoinerUndoesTheMove(t *testing.T) {
	l := stable(ring.Balanced, "a", "b", "c")
	target, _ := Target(l.Target, ring.Balanced, add("d"))
	forced, err := Without(Switch(Begin(l, target)), target.Node("d"))
	if err != nil || len(topology.Moves(l.Target, forced.Target)) > 0 || len(Sources(&forced)) > 0 {
		t.Fatalf("the ring is not as it was (%v)", err)
	}
	if Missed(add("d"), forced.Target) == "" {
		t.Error("the move counts as done")
	}
}

// Through any series of moves and deaths, a living server that may have a copy of
// a range is one of its two holders until it has been swept.
func TestNoCopyIsLeftBehind(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		placement := rapid.SampledFrom([]ring.Placement{ring.Balanced, ring.VNodes}).Draw(t, "placement")
		l, serial := stable(placement, "a", "b", "c"), 0
		fresh := func(id string) Shard {
			serial++
			if id == "" {
				id = fmt.Sprint("n", serial)
			}
			return Shard{ID: id, Addr: fmt.Sprint("h:", serial)}
		}
		holders := func(l topology.Layout, p uint32) []topology.Node {
			return []topology.Node{l.Source.Node(l.Source.Ring.OwnerAt(p)), l.Target.Node(l.Target.Ring.OwnerAt(p))}
		}
		for range 12 {
			before, some := l, rapid.SampledFrom(l.Nodes()).Draw(t, "node")
			var (
				gone []topology.Node
				err  error
			)
			switch action := rapid.IntRange(0, 5).Draw(t, "action"); {
			case action == 0:
				gone = []topology.Node{some}
				l, err = Without(l, some)
			case action == 1:
				gone = []topology.Node{l.Source.Node(some.ID), l.Target.Node(some.ID)}
				l, err = Force(l, Request{Kind: rapid.SampledFrom([]Kind{Remove, Replace}).Draw(t, "kind"), Shards: []Shard{fresh(some.ID)}, Force: true})
			case action == 2 && l.Phase != topology.Stable:
				l = Reverse(l)
			case l.Phase == topology.Warming:
				l = Switch(l)
			case l.Phase == topology.Draining:
				gone, l = Sources(&l), Finish(l)
			default:
				var target topology.Table
				target, err = Target(l.Target, placement, []Request{
					{Kind: Add, Shards: []Shard{fresh(""), fresh("")}}, {Kind: Remove, Shards: []Shard{{ID: some.ID}}},
					{Kind: Replace, Shards: []Shard{fresh(some.ID)}}, {Kind: Rebalance},
				}[action-2])
				l = Begin(l, target)
			}
			if errors.Is(err, errLastShard) {
				l = before
				continue
			}
			if err != nil {
				t.Fatal(err)
			}
			for p := uint32(1 << 22); p > 1<<21; p += 1 << 22 {
				for _, n := range holders(before, p) {
					if !slices.Contains(gone, n) && !slices.Contains(holders(l, p), n) {
						t.Fatalf("%v may have a copy of position %d, which %v now hold", n, p, holders(l, p))
					}
				}
				for _, n := range holders(l, p) {
					if n.Addr == "" || before.Phase == l.Phase && slices.Contains(gone, n) {
						t.Fatalf("position %d is on %v", p, n)
					}
				}
			}
		}
	})
}
