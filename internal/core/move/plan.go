package move

import (
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

var (
	errOneCluster = Refusal("a Redis Cluster is the whole ring, and moves its own slots: " +
		"add nodes with `redis-cli --cluster`, or swap the only shard with `admin shard replace --force`")
	errClusterApart = Refusal("a Redis Cluster places keys by itself, and would not follow plain_keys.together: " +
		"apply stoker.yaml without that setting first, and give the keys a hash tag, as in {bull}:")
	errLastShard = Refusal("that would leave no shard: add another first, or use `admin shard replace`")
)

// Target returns the table that r leads to from t. With an error, which is a Refusal, it returns t.
func Target(t topology.Table, placement ring.Placement, r Request) (topology.Table, error) {
	if err := fits(t, r); err != nil {
		return t, err
	}
	dealt, err := ringAfter(t, placement, r)
	if err != nil {
		return t, Refusal(err.Error())
	}

	next := topology.Table{Ring: dealt, Addrs: map[string]string{}}
	maps.Copy(next.Addrs, t.Addrs)
	for _, s := range r.Shards {
		if r.Joins() {
			next.Addrs[s.ID] = s.Addr
		} else if r.Kind == Remove {
			delete(next.Addrs, s.ID)
		}
	}
	return next, nil
}

// ringAfter deals the ranges for r. A replacement changes only an address, and so keeps the ring.
func ringAfter(t topology.Table, placement ring.Placement, r Request) (*ring.Ring, error) {
	switch r.Kind {
	case Add:
		var joining []ring.Member
		for _, s := range r.Shards {
			joining = append(joining, ring.Member{ID: s.ID, Weight: max(s.Weight, 1)})
		}
		if len(t.Addrs) == 0 {
			return firstRing(t.Ring, placement, joining)
		}
		return t.Ring.Add(joining...)
	case Remove:
		return t.Ring.Remove(r.IDs()...)
	case Rebalance:
		return t.Ring.Rebalance(placement)
	}
	return t.Ring, nil
}

// firstRing returns the ring of the first shards, which keeps together what the empty ring did.
func firstRing(empty *ring.Ring, placement ring.Placement, members []ring.Member) (*ring.Ring, error) {
	first, err := ring.New(placement, members...)
	if err != nil {
		return nil, err
	}
	return first.WithTogether(empty.Together()...)
}

// fits refuses a request that contradicts the table.
func fits(t topology.Table, request Request) error {
	idAt := map[string]string{}
	for id, addr := range t.Addrs {
		idAt[addr] = id
	}
	for _, s := range request.Shards {
		exists := t.Ring.Has(s.ID)
		switch {
		case exists && request.Kind == Add:
			return Refuse("there is already a shard %s, at %s: choose another id, or use `admin shard replace`", s.ID, t.Addrs[s.ID])
		case !exists && request.Kind != Add:
			return noShard(s.ID, t.Nodes())
		case request.Joins() && idAt[s.Addr] != "":
			return serverTaken(s.Addr, idAt[s.Addr])
		}
		idAt[s.Addr] = s.ID
	}

	switch {
	case request.Joins() && len(idAt) > 1 && slices.ContainsFunc(slices.Collect(maps.Keys(idAt)), isCluster):
		return errOneCluster
	case partsTogether(t, request):
		return errClusterApart
	case request.Kind == Remove && len(request.Shards) == len(t.Addrs):
		return errLastShard
	case request.Kind == Warm && len(t.Addrs) == 0:
		return Refuse("there are no shards yet: run `admin shard add ID HOST:PORT`")
	case request.Kind == Add && len(t.Addrs)+len(request.Shards) > maxShards:
		return Refuse("a ring has at most %d shards", maxShards)
	}
	return nil
}

// partsTogether reports whether r brings in a Redis Cluster, though t keeps some prefixes together.
func partsTogether(t topology.Table, r Request) bool {
	bringsCluster := slices.ContainsFunc(r.Joiners(), func(n topology.Node) bool { return isCluster(n.Addr) })
	return bringsCluster && len(t.Ring.Together()) > 0
}

func isCluster(addr string) bool { return topology.ParseAddress(addr).Cluster }

func serverTaken(addr, id string) error {
	return Refuse("%s is already the server of shard %s: each shard needs a Redis server of its own", addr, id)
}

func noShard(id string, nodes []topology.Node) error {
	var ids []string
	for _, n := range nodes {
		ids = append(ids, n.ID)
	}
	return Refuse("there is no shard %s: %s", id, config.Suggest(id, slices.Compact(ids)))
}

// Begin returns the first layout of a move from the stable l to target. With
// nothing to move, as for the first shards, that is simply stable.
func Begin(l topology.Layout, target topology.Table) topology.Layout {
	l.Target = target
	if len(topology.Moves(l.Source, target)) == 0 {
		return Finish(l)
	}
	l.Phase = topology.Warming
	return l
}

// Switch returns the layout in which reads go to the new owners.
func Switch(l topology.Layout) topology.Layout {
	l.Phase = topology.Draining
	return l
}

// Reverse returns the layout that cancels or rolls back a move: draining in the other direction.
func Reverse(l topology.Layout) topology.Layout {
	l.Phase = topology.Draining
	l.Source, l.Target = l.Target, l.Source
	return l
}

// Finish returns the layout that follows the sweep.
func Finish(l topology.Layout) topology.Layout {
	l.Phase = topology.Stable
	l.Source = l.Target
	return l
}

// Sources returns the nodes that must be swept before Finish: those that give up a range, or leave the ring.
func Sources(l *topology.Layout) []topology.Node {
	gives := map[string]bool{}
	for _, m := range topology.Moves(l.Source, l.Target) {
		gives[m.From] = true
	}
	return slices.DeleteFunc(l.Source.Nodes(), func(n topology.Node) bool { return !gives[n.ID] && l.Target.Node(n.ID) == n })
}

// Concerned returns the nodes that give up a range or gain one.
func Concerned(l *topology.Layout) []topology.Node {
	concerned := map[topology.Node]bool{}
	for _, m := range topology.Moves(l.Source, l.Target) {
		concerned[l.Source.Node(m.From)] = true
		concerned[l.Target.Node(m.To)] = true
	}
	return slices.DeleteFunc(l.Nodes(), func(n topology.Node) bool { return !concerned[n] })
}

// Shares returns each member's fraction of the ring, by id.
func Shares(r *ring.Ring) map[string]float64 {
	shares := map[string]float64{}
	for _, span := range r.Spans() {
		shares[span.Owner] += span.Share()
	}
	return shares
}
