package invalidate

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

func TestABacklogBecomesAFlushOwedByTheFailingShardAndItsTargets(t *testing.T) {
	two, _ := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1}, ring.Member{ID: "b", Weight: 1})
	l := &topology.Layout{
		Phase:  topology.Warming,
		Source: topology.Table{Ring: two, Addrs: map[string]string{"a": "old", "b": "b"}},
		Target: topology.Table{Ring: two, Addrs: map[string]string{"a": "new", "b": "b"}},
	}
	pattern, _ := family.ParsePattern("k:<id>")
	families := family.NewSet([]*family.Family{{Name: "k", Pattern: pattern, Types: []family.Type{family.Int4}}})
	o := outcome{state: &deployment.State{Layout: l, Config: &config.Config{Families: families}}, failed: []topology.Node{l.Source.Node("a")}}

	o.left.keys = []string{"k:1", "k:2", "k:1", "k:1"}
	if o.shrink(3); len(o.left.keys) != 2 || len(o.left.flushes) > 0 {
		t.Fatalf("repeats left %+v", o.left)
	}
	o.shrink(2)
	if len(o.left.keys) > 0 || len(o.left.flushes) != 1 || !slices.Equal(o.left.flushes[0].owed, []topology.Node{l.Source.Node("a"), l.Target.Node("a")}) {
		t.Fatalf("an overflow left %+v", o.left)
	}
	if o.left.add(flushesOf(o.left.flushes[0].Flush)); len(o.left.flushes[0].owedUnder(l)) != 3 {
		t.Errorf("a second flush is owed by just %v", o.left.flushes[0].owed)
	}
}
