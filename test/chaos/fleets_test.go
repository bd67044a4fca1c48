package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/admin/configure"
)

// fleets start each kind's servers. join makes them the ring, once the programs run.
var fleets = map[string]func(*world) (join func()){
	"plain": func(w *world) func() {
		first := w.plainShards()
		return func() { w.Do(move.Request{Kind: move.Add, Shards: first}) }
	},
	"imported": importedFleet,
	"managed":  managedFleet,
	"sentinel": sentinelFleet,
	"cluster":  clusterFleet,
}

// plainShards starts six servers, and returns four of them.
func (w *world) plainShards() (first []move.Shard) {
	for i := range 6 {
		s := &shard{Shard: w.Shard(fmt.Sprint("s", i))}
		s.link = newLink(w.T, s.ID, s.Addr)
		s.Addr, w.shards = s.link.Listen, append(w.shards, s)
		first = append(first, move.Shard{ID: s.ID, Addr: s.Addr})
	}
	w.servers = func(n topology.Node) []*testenv.Shard { return []*testenv.Shard{w.shardAt(n.Addr).Shard} }
	return first[:4]
}

func importedFleet(w *world) func() {
	file := "pool:\n  redis: true\n  hash: murmur\n  servers:\n"
	for i, s := range w.plainShards() {
		file += fmt.Sprintf("   - %s:%d %s\n", s.Addr, 1+i%2, s.ID)
	}
	return func() {
		_, err := w.Admin.Import(w.Ctx(), configure.Import{File: []byte(file)})
		w.Check(err)
		w.Do(move.Request{Kind: move.Takeover})
	}
}

// replicated makes addr the ring, with its own faults in place of those on plain shards.
func (w *world) replicated(addr string, own ...fault) (join func()) {
	w.fixedRing, w.settings = true, "failover: {after: 0}"
	w.faults = append(slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return f.part == redis || f.part == redisLink }), own...)
	return func() { w.Do(move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s0", Addr: addr}}}) }
}

// holdBack has the replicas of primary miss some invalidations.
func (w *world) holdBack(primary *testenv.Shard) (release func()) {
	w.harms(w.ring.Nodes()[0].ID, true)
	w.harms(w.ring.Nodes()[0].ID, false)
	release = primary.CutOffReplicas()
	written := w.traffic.Counts().Writes
	for deadline := time.Now().Add(time.Second); w.traffic.Counts().Writes < written+15 && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	return release
}

// managedFleet is one address, whose deposed primary may live on with its connections. Reads go to the replica too.
func managedFleet(w *world) func() {
	primary := w.LocalShard("s0").Gated()
	gate, replica := primary.Gate, w.LocalShard("s0").Follow(primary)
	w.servers = func(topology.Node) []*testenv.Shard { return []*testenv.Shard{primary} }
	join := w.replicated(primary.Addr, fault{"fail over", redis, 14, damagesShard, func(w *world, rnd *rand.Rand) (string, func()) {
		story, heal := "leaving the old primary alive", w.holdBack(primary)
		if rnd.IntN(2) == 0 {
			story, heal = "from a dead primary", w.kill(primary.Server)
		}
		w.Check(replica.Redis.ReplicaOf(w.Ctx(), "NO", "ONE").Err())
		gate.Redirect(replica.Server.Addr)
		primary, replica = replica, primary
		return story, func() {
			heal()
			replica.Follow(primary)
		}
	}}, fault{"hold the replica back", redis, 4, 0, func(w *world, _ *rand.Rand) (string, func()) {
		release := primary.CutOffReplicas()
		return "", func() {
			release()
			replica.AwaitInStep(primary)
		}
	}})
	w.settings += "\nreplica_reads: {shards: [s0]}"
	return join
}

func sentinelFleet(w *world) func() {
	g := w.Group("s0")
	w.servers = func(topology.Node) []*testenv.Shard {
		primary, _ := g.Roles()
		return []*testenv.Shard{primary}
	}
	return w.replicated(g.Addr, fault{"lose the primary", redis, 14, damagesShard, func(w *world, rnd *rand.Rand) (string, func()) {
		primary, replica := g.Roles()
		release, story := w.holdBack(primary), "by kill -9"
		lose := w.kill
		if rnd.IntN(2) == 0 {
			story, lose = "by SIGSTOP", w.freeze
		}
		back := lose(primary.Server)
		return story, func() {
			w.Await("the Sentinels to promote the replica", func() bool {
				now, _ := g.Roles()
				return now == replica
			})
			back()
			release()
			w.Await("the old primary to follow", func() bool { return primary.Info("master_link_status") == "up" })
		}
	}})
}

func clusterFleet(w *world) func() {
	c := w.Cluster()
	w.servers = func(topology.Node) (masters []*testenv.Shard) {
		for pair := range 3 {
			master, _ := c.Roles(pair)
			masters = append(masters, master)
		}
		return masters
	}
	return w.replicated(c.Addr, fault{"reshard", redis, 8, 0, func(w *world, rnd *rand.Rand) (string, func()) {
		from, done := rnd.IntN(3), make(chan error, 1)
		go func() { done <- c.Reshard(from, (from+1)%3, 150) }()
		return fmt.Sprint("from ", from), func() { w.Check(<-done) }
	}}, fault{"lose a master", redis, 10, damagesShard, func(w *world, rnd *rand.Rand) (string, func()) {
		master, replica := c.Roles(rnd.IntN(3))
		release, story := w.holdBack(master), "by takeover"
		back := func() {}
		if rnd.IntN(2) == 0 {
			story, back = "by kill -9", w.kill(master.Server)
		} else {
			w.Check(replica.Redis.Do(w.Ctx(), "CLUSTER", "FAILOVER", "TAKEOVER").Err())
		}
		return story, func() {
			w.Await("the replica to be promoted", func() bool { return replica.Info("role") == "master" })
			back()
			release()
			c.AwaitCalm()
		}
	}})
}
