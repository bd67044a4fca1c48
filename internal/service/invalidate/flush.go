package invalidate

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/events"
)

// flush is a control.Flush on its way. Under the layout at, only the nodes in owed
// still need it. Under any other, all do.
type flush struct {
	control.Flush
	at   *shards.Layout
	owed []shards.Node
}

func flushesOf(requests ...control.Flush) (w work) {
	for _, f := range requests {
		w.flushes = append(w.flushes, flush{Flush: f})
	}
	return w
}

func flushIn(m events.Invalidation) work {
	return flushesOf(control.Flush{Family: m.Family, Pattern: m.Pattern, Types: m.Types, Reason: control.Reason(m.Reason)})
}

func (f flush) repeats(g flush) bool { return f.Flush == g.Flush }

func (f flush) owedUnder(l *shards.Layout) []shards.Node {
	if f.at == l {
		return f.owed
	}
	return l.Nodes()
}

// selections returns the keys that a family has now, and those that it had and no family claims any more.
// Others that fit its pattern are clients' own, as event:7:views is where ids are integers.
func selections(state *control.State, f control.Flush) (all []shards.Selection) {
	present := state.Config.Families.Named(f.Family)
	if present != nil {
		all = append(all, shards.Selection{Family: f.Family, Prefix: present.Pattern.Prefix(), Match: func(key string) bool {
			owner, _ := state.Config.Families.Of(key)
			return owner == present
		}})
	}
	changed := present == nil || present.Pattern.String() != f.Pattern || f.Types != "" && present.TypeList() != f.Types
	if named, err := family.ParsePattern(f.Pattern); err == nil && changed {
		had := named.Claims(f.Types)
		all = append(all, shards.Selection{Family: f.Family, Prefix: named.Prefix(), Match: func(key string) bool {
			owner, _ := state.Config.Families.Of(key)
			return owner == nil && had(key)
		}})
	}
	return all
}

// flush clears a family on the nodes that have not failed. It returns what is still owed.
func (a *Applier) flush(ctx context.Context, state *control.State, f flush, o *outcome) flush {
	owed := f.owedUnder(state.Layout)
	paid := slices.DeleteFunc(state.Nodes(), func(n shards.Node) bool { return slices.Contains(owed, n) })
	for _, keys := range selections(state, f.Flush) {
		o.note(a.fleet.Flush(ctx, state.Layout, keys, slices.Concat(paid, o.failed)...))
	}
	owed = slices.DeleteFunc(slices.Clone(owed), func(n shards.Node) bool { return !slices.Contains(o.failed, n) })
	return flush{f.Flush, state.Layout, withTargets(state.Layout, owed)}
}

// withTargets adds the nodes that could copy an old value from one of nodes.
func withTargets(l *shards.Layout, nodes []shards.Node) []shards.Node {
	all := slices.Clone(nodes)
	for _, m := range shards.Moves(l.Source, l.Target) {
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
		o.left.add(work{flushes: []flush{{control.FlushOf(f, control.ReasonBacklog), o.state.Layout, owed}}})
	}
}
