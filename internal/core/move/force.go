package move

import (
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// Force returns the layout that a forced request leads to, in any phase. Its error is a Refusal.
func Force(l topology.Layout, r Request) (topology.Layout, error) {
	nodes := l.Nodes()
	for _, s := range r.Shards {
		if !slices.ContainsFunc(nodes, func(n topology.Node) bool { return n.ID == s.ID }) {
			return l, noShard(s.ID, nodes)
		}
		if topology.ParseAddress(s.Addr).Cluster && len(nodes) > 1 {
			return l, errOneCluster
		}
		if i := slices.IndexFunc(nodes, func(n topology.Node) bool { return n.Addr == s.Addr }); i >= 0 && r.Kind == Replace {
			return l, Refuse("%s is already the server of shard %s: each shard needs a Redis server of its own", s.Addr, nodes[i].ID)
		}
	}
	if r.Kind == Remove {
		return Without(l, slices.DeleteFunc(nodes, func(n topology.Node) bool { return !slices.Contains(r.IDs(), n.ID) })...)
	}
	for _, t := range []*topology.Table{&l.Source, &l.Target} {
		t.Addrs = maps.Clone(t.Addrs)
		for _, s := range r.Shards {
			if t.Ring.Has(s.ID) {
				t.Addrs[s.ID] = s.Addr
			}
		}
	}
	return l, nil
}

// Without returns l with some servers taken out at once. A move in progress goes
// on for the ranges that they have no part in.
//
// No living holder loses a range here, since it would keep a copy that nothing
// clears or sweeps. A moving range goes to its other holder. The rest are dealt
// to shards that have no copy of them.
func Without(l topology.Layout, dead ...topology.Node) (topology.Layout, error) {
	alive := func(t topology.Table, id string) bool { return t.Ring.Has(id) && !slices.Contains(dead, t.Node(id)) }

	// An id whose new server has died keeps its old one.
	target := topology.Table{Ring: l.Target.Ring, Addrs: maps.Clone(l.Target.Addrs)}
	members, survives := l.Target.Ring.Members(), false
	for _, m := range members {
		if !alive(target, m.ID) && alive(l.Source, m.ID) {
			target.Addrs[m.ID] = l.Source.Addrs[m.ID]
		}
		survives = survives || alive(target, m.ID)
	}
	// With no target left, the shards that were leaving stay.
	for _, m := range l.Source.Ring.Members() {
		if !survives && alive(l.Source, m.ID) {
			members, target.Addrs[m.ID] = append(members, m), l.Source.Addrs[m.ID]
		}
	}
	var spans []ring.Span
	for _, m := range ring.Overlay(l.Source.Ring, l.Target.Ring) {
		if !alive(target, m.To) && alive(l.Source, m.From) && target.Node(m.From) == l.Source.Node(m.From) {
			m.To = m.From
		}
		spans = append(spans, ring.Span{Range: m.Range, Owner: m.To})
	}
	var gone []string
	for _, m := range members {
		if slices.Contains(dead, target.Node(m.ID)) {
			gone = append(gone, m.ID)
			delete(target.Addrs, m.ID)
		}
	}
	if len(gone) == len(members) {
		return l, errLastShard
	}
	var err error
	if target.Ring, err = redeal(l.Target.Ring, members, spans); err == nil {
		target.Ring, err = target.Ring.Remove(gone...)
	}
	if err != nil {
		return l, err
	}
	if l.Phase == topology.Stable {
		l.Source, l.Target = target, target
		return l, nil
	}
	l.Source, err = sourceWithout(l.Source, target, func(id string) bool { return alive(l.Source, id) })
	l.Target = target
	return l, err
}

// sourceWithout gives each range of a dead source to its target, so that it no longer moves.
func sourceWithout(source, target topology.Table, alive func(id string) bool) (topology.Table, error) {
	next := topology.Table{Addrs: map[string]string{}}
	var (
		members []ring.Member
		spans   []ring.Span
	)
	for _, m := range source.Ring.Members() {
		if alive(m.ID) {
			members, next.Addrs[m.ID] = append(members, m), source.Addrs[m.ID]
		}
	}
	targets := target.Ring.Members()
	for _, m := range ring.Overlay(source.Ring, target.Ring) {
		if !alive(m.From) {
			if m.From = m.To; next.Addrs[m.To] == "" {
				i := slices.IndexFunc(targets, func(t ring.Member) bool { return t.ID == m.To })
				members, next.Addrs[m.To] = append(members, targets[i]), target.Addrs[m.To]
			}
		}
		spans = append(spans, ring.Span{Range: m.Range, Owner: m.From})
	}
	var err error
	next.Ring, err = redeal(source.Ring, members, spans)
	return next, err
}

// redeal returns a ring like r with another table. In a move between placements, that may be off r's grid.
func redeal(r *ring.Ring, members []ring.Member, spans []ring.Span) (*ring.Ring, error) {
	next, err := ring.FromSpans(r.Placement(), members, spans)
	if err != nil {
		if next, err = ring.FromSpans(ring.Imported, members, spans); err != nil {
			return nil, err
		}
	}
	return next.WithHashing(r.Hashing())
}
