package move

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

var bull = []string{"bull:"}

func keepingBull(t *testing.T, ids ...string) topology.Layout {
	t.Helper()
	plain := stable(ring.Balanced, ids...)
	layout, err := plain.WithTogether(bull)
	if err != nil {
		t.Fatal(err)
	}
	return layout
}

func TestEveryChangeOfTheRingKeepsItsPrefixes(t *testing.T) {
	layout := keepingBull(t)
	wantKept := func(after string, l topology.Layout, err error) {
		t.Helper()
		if err != nil || !slices.Equal(l.Source.Ring.Together(), bull) || !slices.Equal(l.Target.Ring.Together(), bull) {
			t.Fatalf("after %s the prefixes are lost (%v)", after, err)
		}
	}
	for _, request := range []Request{
		add("a", "b", "c"), add("d"), {Kind: Rebalance}, {Kind: Remove, Shards: add("b").Shards},
		{Kind: Replace, Shards: []Shard{{ID: "c", Addr: "other:1"}}},
	} {
		placement := map[bool]ring.Placement{true: ring.VNodes, false: ring.Balanced}[request.Kind == Rebalance]
		target, err := Target(layout.Target, placement, request)
		moving := Begin(layout, target)
		wantKept(request.String(), moving, err)

		forced, err := Force(moving, Request{Kind: Remove, Force: true, Shards: add("a").Shards})
		wantKept("a forced removal during "+request.String(), forced, err)
		layout = Finish(moving)
	}
}

func TestNoClusterJoinsARingWithPrefixes(t *testing.T) {
	cluster := []Shard{{ID: "a", Addr: "cluster://h:1"}}
	_, asFirst := Target(keepingBull(t).Target, ring.Balanced, Request{Kind: Add, Shards: cluster})
	_, byForce := Force(keepingBull(t, "a"), Request{Kind: Replace, Force: true, Shards: cluster})
	if got := []error{asFirst, byForce}; !slices.Equal(got, []error{errClusterApart, errClusterApart}) {
		t.Errorf("got %v", got)
	}
}
