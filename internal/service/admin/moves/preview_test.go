package moves

import (
	"maps"
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

func table(t *testing.T, addrs map[string]string) topology.Table {
	t.Helper()
	var members []ring.Member
	for _, id := range slices.Sorted(maps.Keys(addrs)) {
		members = append(members, ring.Member{ID: id, Weight: 1})
	}
	dealt, err := ring.New(ring.Balanced, members...)
	if err != nil {
		t.Fatal(err)
	}
	return topology.Table{Ring: dealt, Addrs: addrs}
}

func TestTransfersAreSummedForEachPairOfShards(t *testing.T) {
	quarter := ring.Range{First: 0, Last: 1<<30 - 1}
	affected := []ring.Move{{Range: quarter, From: "b", To: "c"}, {Range: quarter, From: "a", To: "c"}, {Range: quarter, From: "b", To: "c"}}
	want := []Transfer{{From: "a", To: "c", Share: 0.25, HotKeys: 20}, {From: "b", To: "c", Share: 0.5, HotKeys: 301}}
	if got := transfers(affected, []int64{1, 20, 300}); !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
	if transfers(nil, nil) == nil {
		t.Error("no transfers would be null in JSON")
	}
}

func TestAReplacedShardIsInTheBalanceOnce(t *testing.T) {
	got := balance(table(t, map[string]string{"a": "old:1"}), table(t, map[string]string{"a": "new:1", "b": "b:1"}))
	if want := []Share{{ID: "a", Before: 1, After: 0.5}, {ID: "b", After: 0.5}}; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAWarmupAffectsTheRangesOfItsShards(t *testing.T) {
	both := table(t, map[string]string{"a": "a:1", "b": "b:1"})
	affected := affectedRanges(move.Request{Kind: move.Warm, Shards: []move.Shard{{ID: "b"}}}, both, both)
	got := transfers(affected, make([]int64, len(affected)))
	if !slices.Equal(got, []Transfer{{From: "b", To: "b", Share: 0.5}}) {
		t.Errorf("got %+v", got)
	}
}
