package l1

import (
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// tableOf returns a table in which one shard has every key.
func tableOf(t *testing.T, id, addr string) topology.Table {
	t.Helper()
	r, err := ring.New(ring.Balanced, ring.Member{ID: id, Weight: 1})
	if err != nil {
		t.Fatal(err)
	}
	return topology.Table{Ring: r, Addrs: map[string]string{id: addr}}
}

// stateAt returns a state in which shard s0 has the keys of family kv, which L1 keeps for a minute.
func stateAt(t *testing.T, epoch int64) *deployment.State {
	t.Helper()
	pattern, err := family.ParsePattern("kv:<id>")
	if err != nil {
		t.Fatal(err)
	}
	kv := &family.Family{Name: "kv", Pattern: pattern, Types: []family.Type{family.Int4}, L1: time.Minute}
	table := tableOf(t, "s0", "a:1")
	return &deployment.State{
		Layout: &topology.Layout{Incarnation: "first", Epoch: epoch, Phase: topology.Stable, Source: table, Target: table},
		Config: &config.Config{Families: family.NewSet([]*family.Family{kv})},
	}
}

func TestWhichEntriesANewStateDrops(t *testing.T) {
	type edit func(next *deployment.State)
	moving := func(phase topology.Phase, id, addr string) edit {
		return func(next *deployment.State) {
			next.Phase = phase
			next.Target = tableOf(t, id, addr)
		}
	}
	applied := func(change func(kv *family.Family)) edit {
		return func(next *deployment.State) {
			next.ConfigVersion++
			change(next.Config.Families.Named("kv"))
		}
	}

	for _, c := range []struct {
		name  string
		edit  edit
		drops bool
	}{
		{"only the epoch is new", func(*deployment.State) {}, false},
		{"an epoch was not seen", func(next *deployment.State) { next.Epoch++ }, true},
		{"Postgres was restored", func(next *deployment.State) { next.Incarnation = "second" }, true},
		{"the target is being warmed", moving(topology.Warming, "s1", "b:1"), false},
		{"reads go to another shard", moving(topology.Draining, "s1", "b:1"), true},
		{"reads go to another server of the shard", moving(topology.Draining, "s0", "b:1"), true},
		{"l1 is the same", applied(func(*family.Family) {}), false},
		{"l1 is longer", applied(func(kv *family.Family) { kv.L1 = time.Hour }), false},
		{"l1 is shorter", applied(func(kv *family.Family) { kv.L1 = time.Second }), true},
		{"l1 is forbidden", applied(func(kv *family.Family) { kv.NoL1 = true }), true},
		{"another family has the key", applied(func(kv *family.Family) { kv.Name = "other" }), true},
		{"the family is held", func(next *deployment.State) {
			next.ConfigVersion++
			next.Held = []string{"kv"}
		}, true},
		{"the family is gone", func(next *deployment.State) {
			next.ConfigVersion++
			next.Config = &config.Config{}
		}, true},
	} {
		change := Change{Old: stateAt(t, 7), Next: stateAt(t, 8)}
		c.edit(change.Next)
		if got := change.Drops("kv:1", change.Old.Config.Families.Named("kv")); got != c.drops {
			t.Errorf("when %s, the entry is dropped: %v", c.name, got)
		}
	}
}

func TestAFeedGoesOnOnlyWithinOneHistoryAndTerm(t *testing.T) {
	node := topology.Node{ID: "s0", Addr: "a:1"}
	old, next := stateAt(t, 7), stateAt(t, 9)
	restored := stateAt(t, 8)
	restored.Incarnation = "second"

	for _, c := range []struct {
		name   string
		change Change
		keeps  bool
	}{
		{"a later epoch", Change{Old: old, Next: next}, true},
		{"another server's new term", Change{Old: old, Next: next.With(*next.WithTerm(9, topology.Node{Addr: "b:1"}))}, true},
		{"its own new term", Change{Old: old, Next: next.With(*next.WithTerm(9, node))}, false},
		{"a restore", Change{Old: old, Next: restored}, false},
		{"the first state", Change{Next: next}, false},
	} {
		if got := c.change.KeepsFeed(node); got != c.keeps {
			t.Errorf("after %s, the feed goes on: %v", c.name, got)
		}
	}
}
