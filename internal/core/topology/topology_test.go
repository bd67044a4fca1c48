package topology

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/stokercache/stoker/pkg/ring"
)

var (
	s0         = Node{ID: "s0", Addr: "a:1"}
	s0Replaced = Node{ID: "s0", Addr: "c:1"}
	s1         = Node{ID: "s1", Addr: "b:1"}
)

// tableOf adds the nodes to a ring one by one, so that a second takes the upper half of the first's positions.
func tableOf(t *testing.T, nodes ...Node) Table {
	t.Helper()
	empty, err := ring.New(ring.Balanced)
	if err != nil {
		t.Fatal(err)
	}
	table := Table{Ring: empty, Addrs: map[string]string{}}
	for _, n := range nodes {
		grown, err := table.Ring.Add(ring.Member{ID: n.ID, Weight: 1})
		if err != nil {
			t.Fatal(err)
		}
		table.Ring = grown
		table.Addrs[n.ID] = n.Addr
	}
	return table
}

func keyOwnedBy(table Table, n Node) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("key:", i); table.Ring.Owner(key) == n.ID {
			return key
		}
	}
}

func TestAKeyThroughThePhasesOfAMove(t *testing.T) {
	before, after := tableOf(t, s0), tableOf(t, s0, s1)
	stays, leaves := keyOwnedBy(after, s0), keyOwnedBy(after, s1)

	for _, test := range []struct {
		layout   Layout
		servedBy Node
		moving   bool
	}{
		{layout: Layout{Phase: Stable, Source: before, Target: before}, servedBy: s0},
		{layout: Layout{Phase: Warming, Source: before, Target: after}, servedBy: s0, moving: true},
		{layout: Layout{Phase: Draining, Source: before, Target: after}, servedBy: s1, moving: true},
		{layout: Layout{Phase: Stable, Source: after, Target: after}, servedBy: s1},
	} {
		l := &test.layout
		if got := l.Holder(l.Serving(), leaves); got != test.servedBy {
			t.Errorf("%s: the key that leaves is served by %v, want %v", l.Phase, got, test.servedBy)
		}
		if got := l.Moving(leaves); got != test.moving {
			t.Errorf("%s: Moving is %v for the key that leaves", l.Phase, got)
		}
		if l.Moving(stays) || l.Holder(l.Serving(), stays) != s0 {
			t.Errorf("%s: the key that stays has left s0", l.Phase)
		}
	}
}

func TestReplacingAServerMovesItsRangesThoughTheRingIsTheSame(t *testing.T) {
	l := &Layout{Phase: Warming, Source: tableOf(t, s0, s1), Target: tableOf(t, s0Replaced, s1)}

	moves := Moves(l.Source, l.Target)
	if len(moves) != 1 || moves[0].From != "s0" || moves[0].To != "s0" {
		t.Errorf("the moves are %+v", moves)
	}
	if !l.Moving(keyOwnedBy(l.Source, s0)) || l.Moving(keyOwnedBy(l.Source, s1)) {
		t.Error("the keys of s0, and only those, should be moving")
	}
	if got := fmt.Sprint(l.Nodes()); got != "[s0 (a:1) s0 (c:1) s1 (b:1)]" {
		t.Errorf("the nodes are %s", got)
	}
	if !l.Has(s0) || !l.Has(s0Replaced) || l.Has(Node{ID: "s1", Addr: "a:1"}) {
		t.Error("Has should want both the id and the address, on either side")
	}
}

func TestALayoutWithNoShards(t *testing.T) {
	l := &Layout{Phase: Stable, Source: tableOf(t), Target: tableOf(t)}
	if !l.Empty() || l.Holder(Target, "key") != (Node{}) || len(l.Nodes()) > 0 {
		t.Errorf("it has the nodes %v", l.Nodes())
	}
	l.Target = tableOf(t, s0)
	if l.Empty() {
		t.Error("it is empty while its first shard joins")
	}
}

func TestWithTermLeavesTheOriginalAlone(t *testing.T) {
	l := &Layout{Terms: map[string]int64{"a:1": 1, "b:1": 2}}
	next := l.WithTerm(9, s1)

	if want := (map[string]int64{"a:1": 1, "b:1": 9}); !maps.Equal(next.Terms, want) {
		t.Errorf("the copy has the terms %v", next.Terms)
	}
	if l.Terms["b:1"] != 2 {
		t.Errorf("the original has the terms %v", l.Terms)
	}
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]Address{
		"a:1":                     {Hosts: []string{"a:1"}},
		"a:1,b:2":                 {Hosts: []string{"a:1,b:2"}},
		"sentinel://a:1,b:2/main": {Sentinel: true, Hosts: []string{"a:1", "b:2"}, Group: "main"},
		"sentinel://a:1":          {Sentinel: true, Hosts: []string{"a:1"}},
		"cluster://a:1,b:2":       {Cluster: true, Hosts: []string{"a:1", "b:2"}},
	} {
		if got := ParseAddress(text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s is %+v, want %+v", text, got, want)
		}
	}
}

func TestOnlyKeysWithThePrefixAreStokersOwn(t *testing.T) {
	keys := []string{"stoker:shard", "stoker", "stokers:1", "a:stoker:1", "stoker:pull:a"}
	others := slices.DeleteFunc(keys, IsOwn)
	if want := []string{"stoker", "stokers:1", "a:stoker:1"}; !slices.Equal(others, want) {
		t.Errorf("the application's keys are %q", others)
	}
}
