package test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/pkg/cache"
	"github.com/stokercache/stoker/pkg/ring"
)

func TestNoStaleReadThroughResizes(t *testing.T) {
	const items = 4000
	r := bare(t, testenv.Options{})
	s := r.shards(4)
	r.Check(workload.Stock(r.Ctx(), r.DB, workload.IDs(items)))
	r.setUp("SELECT", fmt.Sprintf(workload.Families, "1h"), s[:3]...)
	r.Run(everyService...) // two of each
	clients := []*cache.Client{r.Client(), r.Client(cache.WithL1Size(0))}
	r.readAll(clients[0], workload.Keys(items))
	loaded := func() int64 { return int64(clients[0].Stats().LoadedKeys + clients[1].Stats().LoadedKeys) }

	run := workload.Traffic{DB: r.DB, Clients: []workload.Cache{clients[0], clients[1]}, Items: items, Reads: 3000, Writes: 50, Seed: 1}.Start(t.Context())
	defer run.Stop()
	for _, request := range []move.Request{add(s[3]), remove(s[3]), add(s[3])} {
		before, loadedBefore := run.Counts(), loaded()
		m := r.Do(atRate(600, request))
		r.Await("traffic on the new ring", func() bool { return run.Counts().Checked > before.Checked+1500 })
		after := run.Counts()
		hits := 1 - float64(loaded()-loadedBefore)/float64(after.Reads-before.Reads)
		t.Logf("%s: %d keys warmed, %d reads, %d commits, %d Syncs, hit ratio %.1f%%",
			request, m.KeysStored, after.Reads-before.Reads, after.Writes-before.Writes, after.Syncs-before.Syncs, 100*hits)
		if hits <= 0.9 || after.Writes == before.Writes {
			t.Error("want a hit ratio above 90%, with commits")
		}
	}
	counts := run.Stop()
	t.Logf("%+v", counts)
	if counts.Stale+counts.FailedReads+counts.FailedSyncs+counts.FailedWrites > 0 || r.flushes() > 0 || clients[0].Stats().L1Hits == 0 {
		t.Errorf("%v families were flushed; %d hits in L1", r.flushes(), clients[0].Stats().L1Hits)
	}
}

// It is timed, so it runs beside no other test.
func TestWarmupKeepsItsRate(t *testing.T) {
	const keys = 25_000
	r := rig{testenv.New(t, testenv.Options{})}
	s := r.Shard("s0")
	r.setUp(fmt.Sprintf(`CREATE TABLE kv (id int PRIMARY KEY, value text); INSERT INTO kv SELECT i, 'v' FROM generate_series(1, %d) i`, keys),
		noWarmup+"\n"+`families: [{name: kv, key: "kv:<id>", table: kv, hot: SELECT id FROM kv}]`, s)
	for _, workers := range []int{1, 3} {
		for len(r.Instances(stack.Worker)) < workers {
			r.Run(stack.Worker)
		}
		r.Check(r.Client().InvalidateFamily(r.Ctx(), "kv"))
		r.Await("the scrub", func() bool { return s.Keys() == 0 })
		m := r.Submit(atRate(5000, move.Request{Kind: move.Warm}))
		// As Redis sees it, from the first keys to the last.
		r.Await("the first keys", func() bool { return s.Keys() > 0 })
		first, began := s.Keys(), time.Now()
		r.Await("the last key", func() bool { return s.Keys() == keys })
		rate := float64(keys-first) / time.Since(began).Seconds()
		m = r.Wait(m)
		t.Logf("%d workers: %.0f keys a second at Redis, %.0f by the job", workers, rate, m.KeysPerSecond)
		if math.Abs(rate-5000) > 500 || m.KeysStored != keys {
			t.Errorf("want %d keys at 5000 a second, within 10%%; stored %d", keys, m.KeysStored)
		}
	}
	for _, w := range r.Instances(stack.Worker) {
		if n, err := w.Metric(r.Ctx(), "stoker_warmup_keys_total"); n == 0 {
			t.Errorf("a worker had no share in the job (%v)", err)
		}
	}
}

func TestWarmupGoesHottestFirstUnderTheCapOnQueries(t *testing.T) {
	r, s := start(t, kvTable, "warmup: {queries: 2}\n"+`families: [{name: kv, key: "kv:<id>", table: kv, hot: SELECT 900 UNION ALL SELECT NULL}]`)
	r.Run(stack.Worker)
	r.Exec(r.Control.SQL(`INSERT INTO stoker.hot_keys SELECT 'kv:' || i, 1, 1e6 + i FROM generate_series(1, 900) i`))
	stores := s.Gate.Block(redisgate.Is("fill"))
	m := r.Submit(atRate(1000, move.Request{Kind: move.Warm}))
	stores.Await(2)
	if claimed := r.Number(`SELECT claimed FROM stoker.jobs WHERE state = 'running'`); claimed != 101 {
		t.Errorf("%d keys are claimed, want two batches: the hot query's key and 100 more", claimed)
	}
	if n := s.Redis.Exists(r.Ctx(), "kv:900", "kv:899", "kv:800").Val(); n != 3 || s.Keys() != 101 {
		t.Errorf("%d keys are leased, and %d of the hottest three", s.Keys(), n)
	}
	stores.Release()
	m = r.Wait(m)
	if m.KeysTotal != 900 {
		t.Errorf("the job had %d keys, want each of 900 once", m.KeysTotal)
	}
}

func TestMovesQueueAndKeepTheCacheWarm(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.shards(5)
	r.setUp(kvTable, kvFamilies, s[:2]...)
	c, keys := r.Client(), keysOf("kv:", 1000)
	r.readAll(c, keys)
	for _, key := range keysOf("own:", 50) {
		r.want(c, key, "old")
	}
	r.awaitHotKeys(1050)

	heavy := add(s[2], s[3])
	heavy.Shards[1].Weight = 2
	s[4].ID = "s1"
	r.Check(r.Stop(stack.Worker))
	moves := []moves.Move{r.Submit(heavy), r.Submit(remove(s[0], s[2])), r.Submit(testenv.Request(move.Replace, s[4])), r.Submit(add(s[0]))}
	if last := moves[3]; last.State != move.Queued || !strings.Contains(last.Waiting, "add s2 s3") {
		t.Errorf("the last move is %s, waiting %q", last.State, last.Waiting)
	}
	r.Run(stack.Worker)
	for _, m := range moves {
		m = r.Wait(m)
		if m.KeysStored == 0 {
			t.Errorf("%s warmed nothing", m.Request)
		}
	}
	r.sync(c)
	if loaded := r.readAll(c, append(keys, keysOf("own:", 50)...)); loaded > 0 {
		t.Errorf("%d keys came from Postgres", loaded)
	}
	if s[1].Keys()+s[2].Keys() > 0 || s[0].Keys()+s[3].Keys()+s[4].Keys() != 1050 || s[3].Keys() < 450 {
		t.Errorf("the servers hold %d, %d, %d, %d and %d keys", s[0].Keys(), s[1].Keys(), s[2].Keys(), s[3].Keys(), s[4].Keys())
	}
}

func TestDrainCarriesKeysThatAreNotHot(t *testing.T) {
	r, s0 := start(t, kvTable, "warmup: {hot_keys: 0}"+kvFamilies)
	s1, c, keys := r.Shard("s1"), r.Client(), keysOf("kv:", 1100) // the last 100 are absent
	r.readAll(c, keys)
	for _, key := range keys {
		r.Check(s0.Redis.Expire(r.Ctx(), key, 30*time.Minute).Err()) // too much for a read to renew it
	}
	sweep := s0.Gate.Block(redisgate.Is("scan"))
	m := r.Submit(add(s1))
	sweep.Await(1)
	r.sync(c)
	if loaded := r.readAll(c, keys[:200]); loaded > 0 || c.Stats().Copied == 0 {
		t.Errorf("while draining, %d keys came from Postgres and %d from their old owner", loaded, c.Stats().Copied)
	}
	sweep.Release()
	m = r.Wait(m)
	if loaded := r.readAll(c, keys); loaded > 0 || m.KeysCarried+int64(c.Stats().Copied) != s1.Keys() {
		t.Errorf("%d keys came from Postgres; %d of %d were carried", loaded, m.KeysCarried, s1.Keys())
	}
	for _, key := range s1.Redis.Keys(r.Ctx(), "kv:*").Val() {
		if ttl := s1.Redis.TTL(r.Ctx(), key).Val(); ttl > 30*time.Minute || ttl < 25*time.Minute {
			t.Fatalf("%s has %v left, want what it had before", key, ttl)
		}
	}
}

func TestChangingThePlacementIsAWarmMove(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.setUp(kvTable, kvFamilies, r.shards(3)...)
	c, keys := r.Client(), keysOf("kv:", 1000)
	r.readAll(c, keys)
	r.Apply("ring: {placement: vnodes}" + kvFamilies)
	r.Await("the new ring", func() bool {
		s := r.State()
		return s.Phase == topology.Stable && s.Target.Ring.Placement() == ring.VNodes
	})
	if loaded := r.readAll(c, keys); loaded > 0 {
		t.Errorf("%d keys came from Postgres", loaded)
	}
}

func TestForcingOutADeadShardWarmsItsRanges(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.shards(4)
	r.setUp(kvTable, "failover: {after: 0}"+kvFamilies, s[:3]...)
	c, keys := r.Client(), keysOf("kv:", 1000)
	r.readAll(c, keys)
	r.awaitHotKeys(1000)

	r.Check(s[0].Server.Kill())
	if loaded := r.readAll(c, keys); loaded < 250 || loaded > 420 {
		t.Errorf("%d keys came from Postgres, want the dead shard's third", loaded)
	}
	_, err := r.Admin.Submit(r.Ctx(), remove(s[0]))
	wantError(t, err, "--force")
	r.Do(force(remove(s[0])))
	r.Check(s[1].Server.Kill())
	s[3].ID = "s1"
	r.Do(force(testenv.Request(move.Replace, s[3])))
	r.sync(c)
	if loaded := r.readAll(c, keys); loaded > 0 {
		t.Errorf("%d keys came from Postgres", loaded)
	}
}

func TestAFaultyQueryDoesNotHoldUpAMove(t *testing.T) {
	r, _ := start(t, kvTable, `
families:
  - {name: bad, key: "bad:<id>", query: "SELECT 1 / (id - id) FROM kv WHERE id = key.id", invalidated_by: [{table: kv}], hot: SELECT id FROM kv}
  - {name: kv, key: "kv:<id>", table: kv, hot: SELECT 1 / (id - id) FROM kv}`)
	if m := r.Do(add(r.Shard("s1"))); m.KeysFailed == 0 || !strings.Contains(m.Problem, "division by zero") {
		t.Errorf("%d keys failed, with the problem %q", m.KeysFailed, m.Problem)
	}
}
