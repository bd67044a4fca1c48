package chaos

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

// effects is what a fault excuses.
type effects int

const (
	failsReads   effects = 1 << iota // Postgres, or a table, is out of the clients' reach
	damagesShard                     // a shard may have to be emptied
	losesSlot                        // every family is flushed
	evicts                           // keys go, and nothing warms them
)

// part is what a fault acts on. Two faults of one round act on different parts.
type part int

const (
	program part = iota
	redis
	redisLink
	kafka
	postgres
	families
)

type fault struct {
	name    string
	part    part
	weight  int
	effects effects
	inject  func(*world, *rand.Rand) (target string, heal func())
}

var faults = []fault{
	{"kill -9", program, 5, 0, onProgram(false, (*world).kill)},
	{"SIGSTOP", program, 5, 0, onProgram(true, (*world).freeze)},
	{"restart Redis from a snapshot", redis, 3, damagesShard, onShard(func(w *world, s *shard) func() {
		w.harms(w.idOf(s), true)
		w.Check(s.Redis.Save(w.Ctx()).Err())
		written := w.traffic.Counts().Writes
		for deadline := time.Now().Add(time.Second); w.traffic.Counts().Writes < written+15 && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond) // for the snapshot to go stale
		}
		return w.kill(s.Server)
	})},
	{"restart Redis empty", redis, 2, damagesShard, onShard(func(w *world, s *shard) func() {
		w.harms(w.idOf(s), false)
		if p, ok := s.Server.Runner.(*local.Process); ok {
			w.Check(os.RemoveAll(filepath.Join(p.Dir, "dump.rdb")))
		}
		return w.kill(s.Server)
	})},
	{"SIGSTOP Redis", redis, 2, 0, onShard(func(w *world, s *shard) func() { return w.freeze(s.Server) })},
	{"FLUSHALL", redis, 2, damagesShard, onShard(func(w *world, s *shard) func() {
		w.harms(w.idOf(s), false)
		w.Check(s.Redis.FlushAll(w.Ctx()).Err())
		return func() {}
	})},
	{"evict", redis, 2, damagesShard | evicts, onShard(func(w *world, s *shard) func() {
		w.harms(w.idOf(s), false)
		used, err := strconv.Atoi(s.Redis.InfoMap(w.Ctx(), "memory").Item("Memory", "used_memory"))
		w.Check(err)
		w.Check(s.Redis.Do(w.Ctx(), "CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", used-40_000).Err())
		return func() { w.Check(s.Redis.ConfigSet(w.Ctx(), "maxmemory", "0").Err()) }
	})},
	{"evict the marker of", redis, 2, 0, onShard(func(w *world, s *shard) func() {
		w.Check(s.Redis.Del(w.Ctx(), "stoker:shard").Err())
		return func() {}
	})},
	{"refuse writes on", redis, 1, 0, onShard(func(w *world, s *shard) func() {
		w.Check(s.Redis.ConfigSet(w.Ctx(), "min-replicas-to-write", "1").Err())
		return func() { w.Check(s.Redis.ConfigSet(w.Ctx(), "min-replicas-to-write", "0").Err()) }
	})},
	{"cut the link to", redisLink, 2, 0, onShard(func(_ *world, s *shard) func() { return s.link.cut() })},
	{"mute the link to", redisLink, 2, 0, onShard(func(_ *world, s *shard) func() { return s.link.mute() })},
	{"slow the link to", redisLink, 3, 0, onShard(func(_ *world, s *shard) func() { return s.link.slow(150 * time.Millisecond) })},
	{"kill -9 Kafka", kafka, 1, 0, func(w *world, _ *rand.Rand) (string, func()) { return "", w.kill(w.kafka) }},
	{"SIGSTOP Kafka", kafka, 1, 0, func(w *world, _ *rand.Rand) (string, func()) { return "", w.freeze(w.kafka) }},
	{"crash Postgres", postgres, 1, failsReads, func(w *world, _ *rand.Rand) (string, func()) { return "", w.kill(w.postgres) }},
	{"restart Postgres", postgres, 1, failsReads, func(w *world, _ *rand.Rand) (string, func()) {
		w.Check(w.postgres.Stop())
		return "", func() { w.Check(w.postgres.Start(w.Ctx())) }
	}},
	{"cut the link", postgres, 2, failsReads, onDatabaseLink((*link).cut)},
	{"slow the link", postgres, 2, 0, onDatabaseLink(func(l *link) func() { return l.slow(40 * time.Millisecond) })},
	{"a long transaction", postgres, 2, 0, longTransaction},
	{"lose the slot to a long transaction", postgres, 1, losesSlot, slotLostToLongTransaction},
	{"lock the table", postgres, 2, failsReads, lockedTable},
	{"start staging on", postgres, 2, 0, stagingCopy},
	{"stall a synchronous standby", postgres, 1, 0, stallStandby},
	{"fail Postgres over", postgres, 2, failsReads | losesSlot | damagesShard, failOver},
	{"alter the table", postgres, 2, 0, alterTable},
	{"replace the view", postgres, 1, 0, replaceView},
	{"flush", families, 2, 0, flushEvents},
	{"change the query", families, 2, 0, changeConfiguration},
}

func (w *world) pick(rnd *rand.Rand, n int) (chosen []fault) {
	var urn []fault
	for _, f := range w.faults {
		urn = append(urn, slices.Repeat([]fault{f}, f.weight)...)
	}
	for range n {
		f := urn[rnd.IntN(len(urn))]
		chosen, urn = append(chosen, f), slices.DeleteFunc(urn, func(other fault) bool { return other.part == f.part })
	}
	return chosen
}

func (w *world) kill(victim local.Runner) (heal func()) {
	w.Check(victim.Kill())
	return func() { w.Check(victim.Start(w.Ctx())) }
}

func (w *world) freeze(victim local.Runner) (heal func()) {
	w.Check(victim.Freeze())
	return func() { w.Check(victim.Thaw()) }
}

func onProgram(elderToo bool, hit func(*world, local.Runner) func()) func(*world, *rand.Rand) (string, func()) {
	return func(w *world, rnd *rand.Rand) (string, func()) {
		victims := w.others
		if elderToo {
			victims = w.programs()
		}
		p := victims[rnd.IntN(len(victims))]
		return describe(w, p), hit(w, p.Process)
	}
}

// describe says whether p leads or captures, and counts that, since those are the victims that matter most.
func describe(w *world, p *testenv.Program) string {
	leads, _ := p.Metric(w.Ctx(), "stoker_leader")
	captures, _ := p.Metric(w.Ctx(), "stoker_capture_active")
	if leads+captures > 0 {
		w.tally.activeVictims++
		return "the active " + filepath.Base(p.Path)
	}
	return filepath.Base(p.Path)
}

// onShard picks a server that is in the ring.
func onShard(hit func(*world, *shard) func()) func(*world, *rand.Rand) (string, func()) {
	return func(w *world, rnd *rand.Rand) (string, func()) {
		nodes := w.ring.Nodes()
		n := nodes[rnd.IntN(len(nodes))]
		return n.ID, hit(w, w.shardAt(n.Addr))
	}
}

func (w *world) idOf(s *shard) string {
	nodes := w.ring.Nodes()
	return nodes[slices.IndexFunc(nodes, func(n topology.Node) bool { return n.Addr == s.Addr })].ID
}

func (w *world) shardAt(addr string) *shard {
	return w.shards[slices.IndexFunc(w.shards, func(s *shard) bool { return s.Addr == addr })]
}

func onDatabaseLink(hit func(*link) func()) func(*world, *rand.Rand) (string, func()) {
	return func(w *world, rnd *rand.Rand) (string, func()) {
		l := w.databaseLinks[rnd.IntN(len(w.databaseLinks))]
		return l.Name, hit(l)
	}
}
