package shardpool

import (
	"errors"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// closeLog is a Part that records the closing of its Shard.
type closeLog struct {
	name   string
	closed *[]string
}

func (c closeLog) Close() { *c.closed = append(*c.closed, c.name) }

func layoutOf(epoch int64, nodes ...topology.Node) *topology.Layout {
	table := topology.Table{Addrs: map[string]string{}}
	for _, n := range nodes {
		table.Addrs[n.ID] = n.Addr
	}
	return &topology.Layout{Epoch: epoch, Source: table, Target: table}
}

// Nothing connects here, since a Shard does so only on first use.
func TestAShardIsClosedWhenItsNodeLeavesOrHasANewTerm(t *testing.T) {
	s0 := topology.Node{ID: "s0", Addr: "127.0.0.1:1"}
	s1 := topology.Node{ID: "s1", Addr: "127.0.0.1:2"}
	var closed []string
	pool := New(shardconn.Options{})
	logs := Attach(pool, func(s *Shard) closeLog { return closeLog{name: s.Name(), closed: &closed} })

	for i, step := range []struct {
		layout *topology.Layout
		node   topology.Node
		name   string
		closed []string
	}{
		{layout: layoutOf(2, s0, s1), node: s0, name: "s0@0"},
		{layout: layoutOf(2, s0, s1), node: s1, name: "s1@0"},
		{layout: layoutOf(1, s0), node: s0, name: "s0@0"}, // an older layout closes nothing
		{layout: layoutOf(3, s0), node: s0, name: "s0@0", closed: []string{"s1@0"}},
		{layout: layoutOf(4, s0).WithTerm(4, s0), node: s0, name: "s0@4", closed: []string{"s1@0", "s0@0"}},
	} {
		s, err := pool.Shard(step.layout, step.node)
		if err != nil {
			t.Fatal(err)
		}
		if got := logs.Of(s).name; got != step.name || !slices.Equal(closed, step.closed) {
			t.Fatalf("step %d gave %s, and %v are closed", i, got, closed)
		}
	}

	pool.Close()
	if _, err := pool.Shard(layoutOf(5, s0), s0); !errors.Is(err, shardconn.ErrUnavailable) || len(closed) != 3 {
		t.Errorf("after Close it gave %v, and %v are closed", err, closed)
	}
}
