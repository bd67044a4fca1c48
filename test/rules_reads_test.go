package test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/pkg/cache"
)

// Each test here forces the race of one of the rules that a client keeps, and reads a stale value without
// that rule. test/mutations names the rule of each.

func TestRuleSyncOwnEpoch(t *testing.T) {
	t.Parallel()
	r := newRace(t, "kv", testenv.Options{})
	failing, other := r.s1, r.s0
	r.Do(add(failing))
	r.Apply("max_staleness: 2h\nheartbeat: 1h" + kvFamilies) // with prefill and no worker, a move stays in Warming
	r.Check(r.Stop(stack.Worker))
	r.sync(r.client)
	r.want(r.client, r.key, "old")

	// The key's clear waits for the failing shard, while Sync's note reaches the other.
	clearFailing := failing.Gate.Block(redisgate.Is("clear", r.key))
	clearOther := other.Gate.Block(redisgate.Is("clear", r.key))
	r.write()
	written := r.Number(`SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint`)
	afterSync := make(chan string, 1)
	go func() {
		if err := r.client.Sync(r.Ctx()); err != nil {
			afterSync <- shown(nil, err)
			return
		}
		afterSync <- r.read(r.client, r.key)
	}()
	r.Await("the other shard to pass the note", func() bool {
		watermark := other.Redis.HGet(r.Ctx(), "stoker:shard", "watermark").Val() // epoch, LSN and time, in 20 digits each
		return watermark != "" && watermark[20:40] > fmt.Sprintf("%020d", written)
	})

	// A move copies the old value to the other shard, and then the failing one is forced out.
	r.Submit(remove(failing))
	r.Await("the move to begin", func() bool { return r.State().Phase == topology.Warming })
	r.lease(r.State()).readSource().store()
	if got := other.Value(r.key); got != "old" {
		t.Fatalf("the schedule did not happen: the copy is %q", got)
	}
	r.Submit(force(remove(failing)))
	r.Await("the shard to be forced out", func() bool { return !r.State().Has(failing.Node) })
	forced := r.State().Epoch
	r.Await("the client to have the new ring", func() bool { return r.client.Stats().Epoch >= forced })

	// The new ring has woken Sync. Nothing shows that it has chosen to wait on, so it gets a second to return.
	select {
	case got := <-afterSync:
		t.Fatalf("Sync returned before the copy was cleared, and the next read gave %q", got)
	case <-time.After(time.Second):
	}
	clearFailing.Release()
	clearOther.Release()
	if got := <-afterSync; got != "new" {
		t.Fatalf("the read after Sync gave %q", got)
	}
}

func TestRuleL1MovedRange(t *testing.T) {
	t.Parallel()
	r := newRace(t, "near", testenv.Options{})
	var staying string
	for _, key := range keysOf("near:", 20) {
		if r.State().Target.Ring.Position(key) < 1<<31 {
			staying = key
		}
	}

	// The client must see every epoch of the move, or it would drop all of L1.
	r.holdIn(topology.Warming)
	r.sync(r.client)
	r.keepNear(r.client, r.key, "old")
	r.keepNear(r.client, staying, "old")
	sweep := r.s0.Gate.Block(redisgate.Is("scan"))
	r.Run(stack.Worker)
	r.Await("reads to go to s1", func() bool { return r.State().Phase == topology.Draining })
	r.sync(r.client)
	sweep.Release()
	r.Await("the move to end", func() bool { return r.State().Phase == topology.Stable })
	r.sync(r.client)

	// The key is cleared during a gap in the feed of s1. That of s0, which it came from, is unbroken.
	resubscribe := r.s1.Gate.Block(redisgate.Is("subscribe"))
	r.Check(r.s1.Redis.ClientKillByFilter(r.Ctx(), "TYPE", "pubsub").Err())
	cleared := r.Count("stoker_invalidated_keys_total")
	r.write()
	r.Await("the key to be cleared", func() bool { return r.Count("stoker_invalidated_keys_total") > cleared })
	resubscribe.Release()

	r.wantFresh()
	if !r.isNear(r.client, staying, "old") {
		t.Error("a key whose range did not move has left L1")
	}
}

func TestRuleSharedLoad(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	c := r.Client()
	finishOldLoad := r.pausedFetch(c, "own:1")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)

	// The old load ends only once the new read has been to the shard, and so could have joined it.
	got := shown(c.Fetch(r.Ctx(), "own:1", func(ctx context.Context, conn *pgx.Conn, key cache.Key) ([]byte, error) {
		value, err := loadKV(ctx, conn, key)
		finishOldLoad()
		return value, err
	}))
	if got != "new" {
		t.Fatalf("the read after Sync gave %q", got)
	}
}

func TestRuleUnbegunQuery(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	r.Run(everyService...)
	r.Apply(kvFamilies)
	c := r.Client() // of a ring with no shards

	finishOldQuery := r.pausedFetch(c, "own:1")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	late := async(func() string { return r.read(c, "own:1") })
	r.Await("the late read to find no shard", func() bool { return c.Stats().ShardErrors == 2 })

	early := finishOldQuery()
	if early != "old" || late() != "new" {
		t.Fatalf("the read before the commit gave %q, and the one after Sync %q", early, late())
	}
}

func TestRuleL1NeedsLease(t *testing.T) {
	r, s := start(t, kvTable, `
max_staleness: 1h
families:
  - {name: own, key: "own:<id>", invalidated_by: [{table: kv}], ttl: 1h, l1: 1h, set: false}`)
	c := r.Client()
	r.sync(c)
	store := r.pausedFetch(c, "own:1")

	// The gate blocks the real clear and the test removes the lease, as a clear whose notice is still on its way.
	s.Gate.Block(redisgate.Is("clear", "own:1"))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Check(s.Redis.Del(r.Ctx(), "own:1").Err())

	if got := store(); got != "old" {
		t.Fatalf("the paused read gave %q", got)
	}
	r.want(c, "own:1", "new")
}

func TestRuleL1TTL(t *testing.T) {
	r, s := start(t, kvTable, `
max_staleness: 1h
families:
  - {name: near, key: "near:<id>", table: kv, value: value, ttl: 1h, l1: 1h, refresh: false}`)
	c := r.Client()
	r.sync(c)

	// No clear will come for this value: only its TTL ends it.
	r.Check(s.Redis.Set(r.Ctx(), "near:1", "planted", time.Second).Err())
	r.read(c, "near:1")
	r.Await("the value to expire in Redis", func() bool { return s.Value("near:1") != "planted" })
	r.want(c, "near:1", "old")
}

func TestRuleL1LateHeartbeat(t *testing.T) {
	r, s := start(t, kvTable, "max_staleness: 2s"+kvFamilies+
		`  - {name: strict, key: "strict:<id>", table: kv, value: value, on_lag: bypass}`)
	c := r.Client()
	r.keepNear(c, "near:1", "old")

	// A silent feed would break, which ends its entries by another rule. So other notices keep it going.
	r.Check(r.Stop(stack.Invalidator))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	notice := strings.Join([]string{"1", "keys", fmt.Sprint(r.State().Epoch), "kv:2"}, "\x00")
	r.Await("the heartbeat to be late", func() bool {
		r.Check(s.Redis.Publish(r.Ctx(), "stoker:feed", notice).Err())
		before := c.Stats().Uncached
		r.read(c, "strict:2")
		return c.Stats().Uncached > before
	})

	// With the old value evicted from Redis, only L1 could still give it.
	r.Check(s.Redis.Del(r.Ctx(), "near:1").Err())
	r.want(c, "near:1", "new")
}

func TestRuleHeldFamily(t *testing.T) {
	const config = `
families:
  - {name: kv, key: "kv:<id>", table: kv, value: %s, ttl: 1h}`
	r, s := start(t, kvTable, fmt.Sprintf(config, "value"))
	c := r.Client()
	r.want(c, "kv:1", "old")

	// The value becomes another column. The family stays held for as long as its flush cannot scan the shard.
	flush := s.Gate.Block(redisgate.Is("scan"))
	applied := async(func() error {
		_, err := r.Admin.Apply(r.Ctx(), fmt.Appendf(nil, "version: 1\naudit: {rate: 0}"+config, "id"))
		return err
	})
	r.Await("the family to be held", func() bool { return len(r.State().Held) > 0 })
	held := r.State().Epoch
	r.Await("the client to have the new definition", func() bool { return c.Stats().Epoch >= held })

	r.want(c, "kv:1", "1", "kv:2", "2")
	if got := s.Value("kv:2"); got != "" {
		t.Errorf("a key of the held family was cached as %q", got)
	}
	flush.Release()
	r.Check(applied())
}
