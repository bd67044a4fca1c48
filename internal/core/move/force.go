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
	if err := fitsForced(nodes, r); err != nil {
		return l, err
	}
	if partsTogether(l.Target, r) {
		return l, errClusterApart
	}
	if r.Kind == Remove {
		dead := slices.DeleteFunc(nodes, func(n topology.Node) bool { return !slices.Contains(r.IDs(), n.ID) })
		return Without(l, dead...)
	}
	l.Source = withServers(l.Source, r.Shards)
	l.Target = withServers(l.Target, r.Shards)
	return l, nil
}

// fitsForced is fits for a forced request, which may name the nodes of either side.
func fitsForced(nodes []topology.Node, r Request) error {
	for _, s := range r.Shards {
		if !slices.ContainsFunc(nodes, func(n topology.Node) bool { return n.ID == s.ID }) {
			return noShard(s.ID, nodes)
		}
		if isCluster(s.Addr) && len(nodes) > 1 {
			return errOneCluster
		}
		taken := slices.IndexFunc(nodes, func(n topology.Node) bool { return n.Addr == s.Addr })
		if taken >= 0 && r.Kind == Replace {
			return serverTaken(s.Addr, nodes[taken].ID)
		}
	}
	return nil
}

// withServers returns a copy of t in which those of the shards that it has are at their new addresses.
func withServers(t topology.Table, replaced []Shard) topology.Table {
	t.Addrs = maps.Clone(t.Addrs)
	for _, s := range replaced {
		if t.Ring.Has(s.ID) {
			t.Addrs[s.ID] = s.Addr
		}
	}
	return t
}

// Without returns l with some servers taken out at once. A move in progress goes
// on for the ranges that they have no part in.
//
// No living holder loses a range here, since it would keep a copy that nothing
// clears or sweeps. A moving range goes to its other holder. The rest are dealt
// to shards that have no copy of them.
func Without(l topology.Layout, dead ...topology.Node) (topology.Layout, error) {
	target, err := targetWithout(l, dead)
	if err != nil {
		return l, err
	}
	l.Target = target
	if l.Phase == topology.Stable {
		l.Source = target
		return l, nil
	}
	l.Source, err = sourceWithout(l.Source, target, dead)
	return l, err
}

// deaths is the servers that are being taken out.
type deaths []topology.Node

// spare reports whether t has the shard, on a server that lives.
func (d deaths) spare(t topology.Table, id string) bool {
	return t.Ring.Has(id) && !slices.Contains(d, t.Node(id))
}

// targetWithout gives each range of a dead target back to its source, if that lives and stays, and deals out the rest.
func targetWithout(layout topology.Layout, dead deaths) (topology.Table, error) {
	target, members := fallBack(layout, dead)

	var spans []ring.Span
	for _, m := range ring.Overlay(layout.Source.Ring, layout.Target.Ring) {
		owner := m.To
		sourceStays := dead.spare(layout.Source, m.From) && target.Node(m.From) == layout.Source.Node(m.From)
		if !dead.spare(target, m.To) && sourceStays {
			owner = m.From
		}
		spans = append(spans, ring.Span{Range: m.Range, Owner: owner})
	}

	var gone []string
	for _, m := range members {
		if slices.Contains(dead, target.Node(m.ID)) {
			gone = append(gone, m.ID)
			delete(target.Addrs, m.ID)
		}
	}
	if len(gone) == len(members) {
		return target, errLastShard
	}

	withDead, err := redeal(layout.Target.Ring, members, spans)
	if err != nil {
		return target, err
	}
	target.Ring, err = withDead.Remove(gone...)
	return target, err
}

// fallBack returns the layout's target with the addresses of the sources that must stand in for dead servers.
// Its ring is still the old one, and members is who the new one is to have, the dead included.
func fallBack(layout topology.Layout, dead deaths) (target topology.Table, members []ring.Member) {
	target = topology.Table{Ring: layout.Target.Ring, Addrs: maps.Clone(layout.Target.Addrs)}
	members = layout.Target.Ring.Members()

	// An id whose new server has died keeps its old one.
	for _, m := range members {
		if !dead.spare(target, m.ID) && dead.spare(layout.Source, m.ID) {
			target.Addrs[m.ID] = layout.Source.Addrs[m.ID]
		}
	}
	if slices.ContainsFunc(members, func(m ring.Member) bool { return dead.spare(target, m.ID) }) {
		return target, members
	}

	// With no target left, the shards that were leaving stay.
	for _, m := range layout.Source.Ring.Members() {
		if dead.spare(layout.Source, m.ID) {
			members = append(members, m)
			target.Addrs[m.ID] = layout.Source.Addrs[m.ID]
		}
	}
	return target, members
}

// sourceWithout gives each range of a dead source to its target, so that it no longer moves.
func sourceWithout(source, target topology.Table, dead deaths) (topology.Table, error) {
	addrs := map[string]string{}
	var members []ring.Member
	for _, m := range source.Ring.Members() {
		if dead.spare(source, m.ID) {
			members = append(members, m)
			addrs[m.ID] = source.Addrs[m.ID]
		}
	}

	var spans []ring.Span
	targets := target.Ring.Members()
	for _, m := range ring.Overlay(source.Ring, target.Ring) {
		if dead.spare(source, m.From) {
			spans = append(spans, ring.Span{Range: m.Range, Owner: m.From})
			continue
		}
		spans = append(spans, ring.Span{Range: m.Range, Owner: m.To})
		if addrs[m.To] == "" {
			heir := slices.IndexFunc(targets, func(t ring.Member) bool { return t.ID == m.To })
			members = append(members, targets[heir])
			addrs[m.To] = target.Addrs[m.To]
		}
	}

	dealt, err := redeal(source.Ring, members, spans)
	return topology.Table{Ring: dealt, Addrs: addrs}, err
}

// redeal returns a ring that hashes as like does, with other members and spans. In a move between
// placements the spans may be off the grid of like's placement, and the ring then counts as imported.
func redeal(like *ring.Ring, members []ring.Member, spans []ring.Span) (*ring.Ring, error) {
	next, err := ring.FromSpans(like.Placement(), members, spans)
	if err != nil {
		next, err = ring.FromSpans(ring.Imported, members, spans)
	}
	if err != nil {
		return nil, err
	}
	next, err = next.WithTogether(like.Together()...)
	if err != nil {
		return nil, err
	}
	return next.WithHashing(like.Hashing())
}
