package invalidate

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/events"
)

// flush is a control.Flush on its way. Under the layout at, only the nodes in owed
// still need it. Under any other, all do.
type flush struct {
	invalidation.Flush
	at   *topology.Layout
	owed []topology.Node
}

func flushesOf(requests ...invalidation.Flush) (w work) {
	for _, f := range requests {
		w.flushes = append(w.flushes, flush{Flush: f})
	}
	return w
}

func flushIn(m events.Invalidation) work { return flushesOf(invalidation.FlushIn(m)) }

func (f flush) repeats(g flush) bool { return f.Flush == g.Flush }

func (f flush) owedUnder(l *topology.Layout) []topology.Node {
	if f.at == l {
		return f.owed
	}
	return l.Nodes()
}

// flush clears a family on the nodes that have not failed. It returns what is still owed.
func (a *Applier) flush(ctx context.Context, state *deployment.State, f flush, o *outcome) flush {
	owed := f.owedUnder(state.Layout)
	paid := slices.DeleteFunc(state.Nodes(), func(n topology.Node) bool { return slices.Contains(owed, n) })
	for _, keys := range invalidation.Selections(state, f.Flush) {
		o.note(a.fleet.Flush(ctx, state.Layout, keys, slices.Concat(paid, o.failed)...))
	}
	owed = slices.DeleteFunc(slices.Clone(owed), func(n topology.Node) bool { return !slices.Contains(o.failed, n) })
	return flush{f.Flush, state.Layout, withTargets(state.Layout, owed)}
}

// withTargets adds the nodes that could copy an old value from one of nodes.
func withTargets(l *topology.Layout, nodes []topology.Node) []topology.Node {
	all := slices.Clone(nodes)
	for _, m := range topology.Moves(l.Source, l.Target) {
		if to := l.Target.Node(m.To); slices.Contains(nodes, l.Source.Node(m.From)) && !slices.Contains(all, to) {
			all = append(all, to)
		}
	}
	return all
}

// shrink keeps what is left for failing shards within limit: it drops repeated keys,
// and if that is not enough, has those shards owe a flush of the keys' families.
func (o *outcome) shrink(limit int) {
	o.left.keys = slices.Compact(slices.Sorted(slices.Values(o.left.keys)))
	if len(o.left.keys) < limit || o.state == nil {
		return
	}
	families := map[*family.Family]bool{}
	for _, key := range o.left.keys {
		// A key of no family belonged to one that is gone, which has its own flush.
		if f, _, err := o.state.Config.Families.Resolve(key); err == nil {
			families[f] = true
		}
	}
	o.left.keys = nil
	owed := withTargets(o.state.Layout, o.failed)
	for f := range families {
		o.left.add(work{flushes: []flush{{invalidation.FlushOf(f, invalidation.ReasonBacklog), o.state.Layout, owed}}})
	}
}
