package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/pkg/cache"
	"github.com/stokercache/stoker/pkg/events"
)

const quickFailover = "failover: {after: 1s, rejoin_after: 1s}"

// warmFleet returns n shards that hold kv:1 to kv:1000, all recorded as hot.
func warmFleet(t *testing.T, n int, config string) (rig, []*testenv.Shard, *cache.Client) {
	r := bare(t, testenv.Options{})
	s := r.shards(n)
	r.setUp(kvTable, config+kvFamilies, s...)
	c := r.Client()
	r.readAll(c, keysOf("kv:", 1000))
	r.awaitHotKeys(1000)
	return r, s, c
}

func (r rig) status() inspect.Status {
	r.T.Helper()
	s, err := r.Admin.Status(r.Ctx())
	r.Check(err)
	return s
}

// awaitRing waits until no move is open and the ring has just these ids.
func (r rig) awaitRing(ids string) {
	r.T.Helper()
	r.Await("a ring of "+ids, func() bool {
		var have []string
		for _, n := range r.State().Nodes() {
			have = append(have, n.ID)
		}
		return strings.Join(have, " ") == ids && r.Number(`SELECT count(*) FROM stoker.moves WHERE finished_at IS NULL`) == 0
	})
}

func (r rig) wantWarm(c *cache.Client) {
	r.T.Helper()
	r.sync(c)
	if loaded := r.readAll(c, keysOf("kv:", 1000)); loaded > 0 {
		r.T.Errorf("%d keys came from Postgres", loaded)
	}
}

func TestADeadShardIsForcedOutAndRejoinsClean(t *testing.T) {
	r, s, c := warmFleet(t, 3, quickFailover)
	r.Check(s[1].Redis.Save(r.Ctx()).Err())
	r.Check(s[1].Server.Kill())
	r.awaitRing("s0 s2")
	r.wantWarm(c)
	if !slices.ContainsFunc(r.adminEvents(4), func(e events.Admin) bool { return e.Type == events.ShardRemoved && e.ShardID == "s1" }) {
		t.Error("shard_removed was not published")
	}
	if out := r.status().Shards[2]; out.ID != "s1" || out.Role != "out" || !strings.Contains(out.Problem, "taken writes for 1s") {
		t.Errorf("got %+v", out)
	}

	r.commit(`UPDATE kv SET value = 'new'`, c)
	r.Check(s[1].Server.Start(r.Ctx()))
	r.awaitRing("s0 s1 s2")
	if s[1].Keys() < 250 {
		t.Errorf("s1 rejoined with %d keys", s[1].Keys())
	}
	for _, key := range keysOf("kv:", 100) {
		r.want(c, key, "new")
	}

	r.Check(s[1].Server.Kill())
	r.awaitRing("s0 s2")
	if problem := r.status().Shards[2].Problem; !strings.Contains(problem, "taken writes for 2s") {
		t.Errorf("after flapping: %s", problem)
	}
	spare := r.Shard("s1")
	r.Do(testenv.Request(move.Replace, spare))
	if r.State().Target.Node("s1") != spare.Node || len(r.status().Shards) != 3 {
		t.Error("replace did not take the place of the shard that was out")
	}
}

func TestAServerWithOthersKeysDoesNotRejoinUnasked(t *testing.T) {
	r, s, _ := warmFleet(t, 2, quickFailover)
	r.Check(s[1].Server.Kill())
	r.awaitRing("s0")
	r.Check(r.Stop(stack.Admin))
	r.Check(s[1].Server.Start(r.Ctx()))
	r.Check(s[1].Redis.Set(r.Ctx(), "precious", "data", 0).Err())
	r.Check(s[1].Redis.ConfigResetStat(r.Ctx()).Err())
	r.Run(stack.Admin)
	r.Await("more checks than its probation has", func() bool {
		var checks int
		_, _ = fmt.Sscanf(s[1].Redis.InfoMap(r.Ctx(), "commandstats").Item("Commandstats", "cmdstat_dbsize"), "calls=%d", &checks)
		return checks > 6
	})
	if out := r.status().Shards[1]; s[1].Value("precious") != "data" || !strings.Contains(out.Problem, "--wipe") {
		t.Errorf("got %+v", out)
	}
	r.Do(remove(s[1]))
	if len(r.status().Shards) != 1 {
		t.Error("remove did not forget it")
	}
}

func TestAShardThatRefusesWritesIsForcedOut(t *testing.T) {
	r, s, c := warmFleet(t, 2, "failover: {after: 1s, rejoin_after: 0}")
	r.Check(s[1].Redis.ConfigSet(r.Ctx(), "min-replicas-to-write", "1").Err())
	r.commit(`UPDATE kv SET value = 'new'`, c)
	for _, key := range keysOf("kv:", 20) {
		r.want(c, key, "new")
	}
	r.awaitRing("s0")
}

func TestAStrangerAtAShardsAddressIsNotEmptied(t *testing.T) {
	r, s, _ := warmFleet(t, 2, quickFailover)
	r.Await("the servers to be noted", func() bool { return r.Number(`SELECT count(*) FROM stoker.episodes`) == 2 })
	r.Check(r.Stop(stack.Admin))
	r.Check(s[1].Server.Kill())
	r.Check(s[1].Server.Start(r.Ctx()))
	r.Check(s[1].Redis.Set(r.Ctx(), "precious", "data", 0).Err())
	r.Run(stack.Admin)
	r.awaitRing("s0")
	if s[1].Value("precious") != "data" {
		t.Error("it was emptied")
	}
}

func TestRemovingAShardThatIsOutCancelsItsReturn(t *testing.T) {
	r, s, _ := warmFleet(t, 3, quickFailover)
	r.Check(s[1].Server.Kill())
	r.awaitRing("s0 s2")
	blocking := r.Submit(atRate(1, add(r.Shard("s3"))))
	r.Check(s[1].Server.Start(r.Ctx()))
	r.Await("its return to be queued", func() bool { return len(r.status().Moves) == 2 })
	r.Do(remove(s[1]))
	r.steer(move.Cancel)
	r.Wait(blocking)
	r.awaitRing("s0 s2")
}

func TestAShardDiesInTheMiddleOfAMove(t *testing.T) {
	for _, phase := range []topology.Phase{topology.Warming, topology.Draining} {
		for victim, ring := range map[int]string{0: "s1 s2 s3", 3: "s0 s1 s2"} {
			t.Run(fmt.Sprint(phase, " s", victim), func(t *testing.T) {
				config := quickFailover
				if phase == topology.Draining {
					config += "\nwarmup: {switch_at: 0%}"
				}
				r, s, c := warmFleet(t, 3, config)
				s = append(s, r.Shard("s3"))
				m := r.Submit(atRate(5, add(s[3])))
				r.Await("the phase", func() bool { return r.State().Phase == phase })
				r.Check(s[victim].Server.Kill())
				r.Exec(`UPDATE kv SET value = 'new' WHERE id <= 50`)
				r.Await("the shard to be forced out", func() bool { return !r.State().Has(s[victim].Node) })
				// The move may have ended by now, with nothing left to do.
				_, _ = r.Admin.Steer(r.Ctx(), move.Steering{Action: move.SetRate, Move: m.ID, Rate: new(0)})
				r.awaitRing(ring)
				r.sync(c)
				for _, key := range keysOf("kv:", 50) {
					r.want(c, key, "new")
				}
				for _, shard := range r.status().Shards[:3] {
					if shard.Share < 0.33 || shard.Share > 0.337 {
						t.Errorf("%s has a share of %.3f", shard.ID, shard.Share)
					}
				}
				m, _ = r.Admin.Move(r.Ctx(), m.ID)
				if (m.State == move.Failed) != (victim == 3) {
					t.Errorf("the move is %s: %s", m.State, m.Problem)
				}
			})
		}
	}
}

func TestAControllerThatIsCutOffForcesNothingOut(t *testing.T) {
	r, s, c := warmFleet(t, 4, quickFailover)
	r.Check(r.Stop(stack.Admin))
	for _, shard := range s[1:] {
		r.Check(shard.Server.Kill())
	}
	r.Run(stack.Admin)
	epoch := r.State().Epoch
	r.Await("the controller to hold back", func() bool { return strings.Contains(r.Logs(), "too many shards are down") })
	if problem := r.status().Shards[1].Problem; r.State().Epoch != epoch || !strings.Contains(problem, "not forced out unasked") {
		t.Errorf("the ring has changed, or the status says %q", problem)
	}
	r.readAll(c, keysOf("kv:", 1000))
}

func TestAShardThatLostItsKeysIsWarmedAgain(t *testing.T) {
	r, s, c := warmFleet(t, 2, "failover: {after: 0}")
	held := s[0].Keys()
	for _, lose := range []func(){
		func() { r.Check(s[0].Redis.FlushAll(r.Ctx()).Err()) },
		func() { r.Check(s[0].Server.Kill()); r.Check(s[0].Server.Start(r.Ctx())) },
	} {
		lose()
		r.Await("the warm-up", func() bool { return s[0].Keys() == held })
		r.awaitRing("s0 s1")
		r.Await("the client to use the shard", func() bool { return r.readAll(c, keysOf("kv:", 1000)) == 0 })
	}
}

func TestReadsOfADeadShardAreCappedAndShared(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.Shard("s0")
	r.setUp(kvTable+`; CREATE FUNCTION gated(v text) RETURNS text LANGUAGE sql AS 'SELECT v FROM pg_advisory_xact_lock_shared(1)'`,
		`families: [{name: kv, key: "kv:<id>", query: SELECT gated(value) FROM kv WHERE id = key.id, invalidated_by: [{table: kv}]}]`, s)
	c := r.Client(cache.WithMaxQueries(3))
	r.Check(s.Server.Kill())
	unlock := r.lock(1)
	var results []func() string
	for i := range 500 {
		results = append(results, async(func() string { return r.read(c, fmt.Sprint("kv:", 1+i%10)) }))
	}
	r.Await("every reader to have tried the shard", func() bool { return c.Stats().ShardErrors == 500 && r.waitingForLock() >= 3 })
	atOnce := r.waitingForLock()
	unlock()
	for _, result := range results {
		if result() != "old" {
			t.Fatalf("a read gave %q", result())
		}
	}
	if queries := c.Stats().Queries; atOnce != 3 || queries > 30 {
		t.Errorf("500 reads of 10 keys made %d queries, %d at a time", queries, atOnce)
	}
}

func TestEvictionAlerts(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.Shard("s0", "--maxmemory", "40mb", "--maxmemory-policy", "volatile-lru")
	r.setUp(kvTable, kvFamilies, s)
	filled := 0
	fillTo := func(megabytes int) {
		for ; filled < 16*megabytes; filled++ {
			r.Check(s.Redis.Set(r.Ctx(), fmt.Sprint(filled), make([]byte, 64<<10-20), time.Hour).Err())
		}
	}
	fillTo(28)
	r.adminEvents(2)
	fillTo(45)
	r.adminEvents(4)
	// Another leader, and more evictions, are the same episode.
	r.Check(r.Stop(stack.Admin))
	evicted := r.Number(`SELECT evicted FROM stoker.episodes`)
	fillTo(50)
	r.Run(stack.Admin)
	r.Await("the next check", func() bool { return r.Number(`SELECT evicted FROM stoker.episodes`) > evicted })
	var got []events.AlertReason
	for _, e := range r.adminEvents(4)[1:] {
		got = append(got, e.Reason)
		if e.Type != events.EvictionAlert || e.MaxMemory != 40<<20 {
			t.Errorf("got %+v", e)
		}
	}
	if !slices.Equal(got, []events.AlertReason{events.Memory70, events.Memory85, events.Evicting}) || r.Number(`SELECT count(*) FROM stoker.outbox`) != 4 {
		t.Errorf("got %v", got)
	}
}
