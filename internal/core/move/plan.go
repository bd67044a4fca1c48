package move

import (
	"maps"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/events"
	"github.com/stokercache/stoker/pkg/ring"
)

// Target returns the table that r leads to from t. Its error is a Refusal.
func Target(t topology.Table, placement ring.Placement, r Request) (topology.Table, error) {
	if err := fits(t, r); err != nil {
		return t, err
	}
	next := topology.Table{Ring: t.Ring, Addrs: map[string]string{}}
	maps.Copy(next.Addrs, t.Addrs)
	var (
		joining []ring.Member
		err     error
	)
	for _, s := range r.Shards {
		if joining = append(joining, ring.Member{ID: s.ID, Weight: max(s.Weight, 1)}); r.Joins() {
			next.Addrs[s.ID] = s.Addr
		} else if r.Kind == Remove {
			delete(next.Addrs, s.ID)
		}
	}
	switch {
	case r.Kind == Add && len(t.Addrs) == 0:
		next.Ring, err = ring.New(placement, joining...)
	case r.Kind == Add:
		next.Ring, err = t.Ring.Add(joining...)
	case r.Kind == Remove:
		next.Ring, err = t.Ring.Remove(r.IDs()...)
	case r.Kind == Rebalance:
		next.Ring, err = t.Ring.Rebalance(placement)
	}
	if err != nil {
		return t, Refusal(err.Error())
	}
	return next, nil
}

var errOneCluster = Refusal("a Redis Cluster is the whole ring, and moves its own slots: add nodes with `redis-cli --cluster`, or swap the only shard with `admin shard replace --force`")

var errLastShard = Refusal("that would leave no shard: add another first, or use `admin shard replace`")

func fits(t topology.Table, r Request) error {
	addrs := map[string]string{}
	for id, addr := range t.Addrs {
		addrs[addr] = id
	}
	for _, s := range r.Shards {
		switch has := t.Ring.Has(s.ID); {
		case has && r.Kind == Add:
			return Refuse("there is already a shard %s, at %s: choose another id, or use `admin shard replace`", s.ID, t.Addrs[s.ID])
		case !has && r.Kind != Add:
			return noShard(s.ID, t.Nodes())
		case r.Joins() && addrs[s.Addr] != "":
			return Refuse("%s is already the server of shard %s: each shard needs a Redis server of its own", s.Addr, addrs[s.Addr])
		}
		addrs[s.Addr] = s.ID
	}
	isCluster := func(addr string) bool { return topology.ParseAddress(addr).Cluster }
	switch {
	case r.Joins() && len(addrs) > 1 && slices.ContainsFunc(slices.Collect(maps.Keys(addrs)), isCluster):
		return errOneCluster
	case r.Kind == Remove && len(r.Shards) == len(t.Addrs):
		return errLastShard
	case r.Kind == Warm && len(t.Addrs) == 0:
		return Refuse("there are no shards yet: run `admin shard add ID HOST:PORT`")
	case r.Kind == Add && len(t.Addrs)+len(r.Shards) > maxShards:
		return Refuse("a ring has at most %d shards", maxShards)
	}
	return nil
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
	if l.Target = target; len(topology.Moves(l.Source, target)) == 0 {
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
	l.Phase, l.Source, l.Target = topology.Draining, l.Target, l.Source
	return l
}

// Finish returns the layout that follows the sweep.
func Finish(l topology.Layout) topology.Layout {
	l.Phase, l.Source = topology.Stable, l.Target
	return l
}

// Sources returns the nodes that must be swept before Finish.
func Sources(l *topology.Layout) []topology.Node {
	gives := map[string]bool{}
	for _, m := range topology.Moves(l.Source, l.Target) {
		gives[m.From] = true
	}
	return slices.DeleteFunc(l.Source.Nodes(), func(n topology.Node) bool { return !gives[n.ID] && l.Target.Node(n.ID) == n })
}

// Events returns the type and the shards of the events that announce r, which leads from one table to another.
func Events(r Request, from, to topology.Table) (events.AdminType, []string) {
	switch {
	case r.Joins():
		return events.ShardAdded, r.IDs()
	case r.Kind == Remove:
		return events.ShardRemoved, r.IDs()
	case r.Kind == Warm && len(r.Shards) > 0:
		return events.WarmupRequested, r.IDs()
	case r.Kind == Warm:
		return events.WarmupRequested, slices.Sorted(maps.Keys(to.Addrs))
	}
	var gaining []string
	for _, m := range topology.Moves(from, to) {
		gaining = append(gaining, m.To)
	}
	slices.Sort(gaining)
	return events.WarmupRequested, slices.Compact(gaining)
}

// Missed says what r asked for that t lacks, after a shard was forced out on the way; or "".
func Missed(r Request, t topology.Table) string {
	var lost []string
	for _, s := range r.Shards {
		if r.Joins() && t.Node(s.ID) != s.Node() || r.Kind == Remove && t.Ring.Has(s.ID) {
			lost = append(lost, s.ID)
		}
	}
	if len(lost) == 0 {
		return ""
	}
	return "a server was forced out during the move, which could not " + string(r.Kind) + " " + strings.Join(lost, ", ")
}
