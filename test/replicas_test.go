package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	shopItems = 500
	// Nothing but a catch-up can then keep a shard warm.
	noHelp = "failover: {after: 0}\nwarmup: {prefill: false}"
)

// loadedOn sets up the kv families beside the shop's on one address, and starts traffic on the shop. stop wants that to have been flawless.
func (r rig) loadedOn(addr, settings string) (awaitWrites func(n int64), stop func()) {
	r.T.Helper()
	r.Check(workload.Stock(r.Ctx(), r.DB, workload.IDs(shopItems)))
	r.Exec(kvTable)
	r.Run(everyService...)
	r.Do(move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s0", Addr: addr}}})
	r.Apply(settings + fmt.Sprintf(workload.Families, "1h") + strings.TrimPrefix(kvFamilies, "\nfamilies:"))
	traffic := workload.Traffic{DB: r.DB, Clients: []workload.Cache{r.Client(), r.Client(cache.WithL1Size(0))}, Items: shopItems, Reads: 400, Writes: 20}.Start(r.T.Context())
	r.T.Cleanup(func() { traffic.Stop() })
	awaitWrites = func(n int64) {
		r.T.Helper()
		before := traffic.Counts()
		r.Await("writes and Syncs", func() bool {
			return traffic.Counts().Writes > before.Writes+n && traffic.Counts().Syncs > before.Syncs+2
		})
	}
	return awaitWrites, func() {
		r.T.Helper()
		awaitWrites(20)
		counts := traffic.Stop()
		r.T.Logf("%+v", counts)
		if counts.Stale+counts.FailedReads > 0 || counts.Checked == 0 {
			r.T.Error("want no stale and no failed read")
		}
	}
}

func TestASentinelFailoverKeepsTheWarmKeys(t *testing.T) {
	r := bare(t, testenv.Options{})
	g := r.Group("cache")
	awaitWrites, stop := r.loadedOn(g.Addr, dropPlainKeys+noHelp)
	primary, replica := g.Roles()
	c, proxy, keys := r.Client(), r.Dial(r.Proxy()), keysOf("kv:", 1000)
	r.readAll(c, keys)
	r.want(c, "own:500", "old")
	proxy.Want("SET login in", "+OK")
	awaitWrites(10)
	replica.AwaitInStep(primary)

	primary.CutOffReplicas()
	proxy.Want("DEL login", ":1")
	r.Check(c.InvalidateFamily(r.Ctx(), "own"))
	r.commit(`UPDATE kv SET value = 'new' WHERE id <= 100`, c)
	awaitWrites(20)
	if replica.Value("kv:1") != "old" || replica.Value("login") != "in" {
		t.Fatal("the replica has missed nothing")
	}
	r.Check(primary.Server.Kill())
	r.Await("the replica to catch up", func() bool {
		r.want(c, "kv:1", "new")
		return r.Count("stoker_shard_catch_ups_total") > 0
	})
	r.sync(c)
	r.Await("the shard to be used", func() bool { return r.read(c, "kv:1") == replica.Value("kv:1") })
	missed := r.readAll(c, keys[100:])
	t.Logf("%d of 900 unchanged keys are still hits", 900-missed)
	if missed > 45 || replica.Value("own:500") != "" || r.Count("stoker_shard_repairs_total") > 0 {
		t.Error("want 95% of them, but no key of the family that was flushed")
	}
	r.want(c, "kv:100", "new")
	r.Await("the proxy to find no login", func() bool { return proxy.Do("GET login") == "$-1" })
	stop()
}

func TestOneAddressWhoseServerChanges(t *testing.T) {
	r := bare(t, testenv.Options{})
	first := r.LocalShard("s0").Gated()
	r.setUp(kvTable, noHelp+kvFamilies, first)
	c, proxy := r.Client(), r.Dial(r.Proxy())
	r.want(c, "kv:1", "old", "kv:2", "old", "kv:3", "old")
	proxy.Want("SET login in", "+OK")
	r.sync(c)
	awaitTrust := func(catchUps, repairs float64) {
		t.Helper()
		r.Await("the shard to be trusted", func() bool {
			return r.Count("stoker_shard_catch_ups_total")+r.Count("stoker_shard_repairs_total") == catchUps+repairs
		})
		r.sync(c)
		if r.Count("stoker_shard_repairs_total") != repairs {
			t.Fatalf("want %v catch-ups and %v repairs", catchUps, repairs)
		}
	}
	promote := func(s *testenv.Shard) {
		r.Check(s.Redis.ReplicaOf(r.Ctx(), "NO", "ONE").Err())
		first.Gate.Redirect(s.Addr)
	}

	// A first replica changes the primary's master_replid, and costs it nothing, even with no place in Kafka.
	r.Check(r.Stop(stack.Invalidator))
	r.Check(first.Redis.HDel(r.Ctx(), "stoker:shard", "offset:0").Err())
	second := r.LocalShard("s0").Follow(first)
	r.Await("the shard to be trusted", func() bool { return r.Count("stoker_shard_catch_ups_total") == 1 })
	r.Run(stack.Invalidator)
	awaitTrust(1, 0)
	r.Await("the proxy to find the login", func() bool { return proxy.Do("GET login") == "$2 in" })

	// The deposed primary lives on, with every connection open.
	second.AwaitInStep(first)
	promote(second)
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	awaitTrust(2, 0)
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 2`, c)
	if got := second.Value("kv:1") + "," + second.Value("kv:2") + "," + second.Value("kv:3"); got != ",,old" {
		t.Fatalf("the new primary has %s", got)
	}
	r.want(c, "kv:1", "new", "kv:2", "new")

	// A replica from before a change of the ring is emptied.
	third := r.LocalShard("s0").Follow(second)
	second.CutOffReplicas()
	other := r.Shard("s1")
	r.Do(add(other))
	r.Do(remove(other))
	promote(third)
	awaitTrust(2, 1)
	if third.Keys() > 0 || !strings.Contains(r.Logs(), "the ring has changed since") {
		t.Errorf("it has kept %d keys", third.Keys())
	}

	// So is a snapshot whose place in Kafka is gone.
	r.want(c, "kv:3", "old")
	r.Check(r.Stop(stack.Admin, stack.Invalidator))
	r.Check(third.Redis.HIncrBy(r.Ctx(), "stoker:shard", "offset:0", 1_000_000).Err())
	r.Check(third.Redis.Save(r.Ctx()).Err())
	r.Check(third.Server.Kill())
	r.Check(third.Server.Start(r.Ctx()))
	r.Run(stack.Admin, stack.Invalidator)
	awaitTrust(0, 1)
	if third.Keys() > 0 {
		t.Errorf("it has kept %d keys", third.Keys())
	}
}

func TestReadsFromReplicasKeepThePromiseAndTheirBound(t *testing.T) {
	r := bare(t, testenv.Options{})
	primary := r.LocalShard("s0")
	replica := r.LocalShard("s0").Follow(primary)
	r.setUp(kvTable, "hot_keys: {rate: 0}\nreplica_reads: {shards: [s0], max_lag: 1h}"+kvFamilies, primary)
	c, unsynced := r.Client(), r.Client()
	sees := func(c *cache.Client, value string) (n int) {
		for range 40 {
			if r.read(c, "kv:1") == value {
				n++
			}
		}
		return n
	}
	holdBack := func() { // it stays connected and answers reads
		replica.AwaitInStep(primary)
		r.Check(replica.Redis.Do(r.Ctx(), "CLIENT", "PAUSE", 600_000, "WRITE").Err())
	}
	r.want(c, "kv:1", "old")
	r.sync(c)
	holdBack()
	r.commit(`UPDATE kv SET value = 'new'`, c)
	r.Await("the replica to answer a client that has had no Sync", func() bool {
		if sees(c, "old") > 0 {
			t.Fatal("a replica gave an old value after a Sync")
		}
		return sees(unsynced, "old") > 0
	})

	r.Apply("hot_keys: {rate: 0}\nreplica_reads: {shards: [s0], max_lag: 2s}" + kvFamilies)
	r.Check(replica.Redis.ClientUnpause(r.Ctx()).Err())
	r.sync(c, unsynced)
	replica.AwaitInStep(primary)
	r.want(unsynced, "kv:1", "new")
	holdBack()
	r.commit(`UPDATE kv SET value = 'newer'`, c)
	committed := time.Now()
	r.Await("the bound to pass", func() bool { return time.Since(committed) > 2100*time.Millisecond })
	if n := sees(unsynced, "newer"); n != 40 || replica.Value("kv:1") != "new" {
		t.Errorf("past max_lag, %d of 40 reads were fresh", n)
	}
}
