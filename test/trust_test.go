package test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

func TestAShardRestartedFromASnapshotServesNothingOld(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old", "kv:2", "old")
	r.awaitHotKeys(2)
	r.Check(s.Redis.Save(r.Ctx()).Err())
	r.commit(`UPDATE kv SET value = 'new'`, c)
	r.Check(r.Stop(stack.Admin, stack.Invalidator))
	r.Check(s.Server.Kill())
	r.Check(s.Server.Start(r.Ctx()))
	if s.Value("kv:1") != "old" {
		t.Fatal("the snapshot did not bring the old value back")
	}
	r.want(c, "kv:1", "new", "kv:1", "new")
	r.want(r.Client(), "kv:1", "new")

	r.Run(stack.Admin, stack.Invalidator)
	r.Await("the shard to catch up and be warmed", func() bool { return s.Value("kv:2") == "new" })
}

func TestAShardWithoutItsMarkerIsNotFilled(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Check(r.Stop(stack.Admin))
	r.Check(s.Redis.Del(r.Ctx(), "stoker:shard").Err())
	r.want(c, "kv:2", "old")
	if s.Keys() != 1 {
		t.Error("the shard took a value")
	}
	r.Exec(`UPDATE kv SET value = 'new'`)
	r.want(c, "kv:1", "new")
	r.Run(stack.Admin)
	r.sync(c)
	r.Await("the shard to be used again", func() bool { return r.read(c, "kv:3") == s.Value("kv:3") })
}

func TestAFullShardIsStillCleared(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.want(c, "kv:1", "old")
	r.Check(s.Redis.ConfigSet(r.Ctx(), "maxmemory", "1").Err())
	r.Check(s.Redis.ScriptFlush(r.Ctx()).Err())
	r.commit(`UPDATE kv SET value = 'new'`, c)
	r.want(c, "kv:1", "new")
}

func TestASilentShardFailsNoReadAndHoldsUpNoOther(t *testing.T) {
	r := bare(t, testenv.Options{})
	silent, healthy := r.GatedShard("s0"), r.Shard("s1")
	r.setUp(kvTable, "failover: {after: 0}"+kvFamilies, silent, healthy)
	keys := keysOf("kv:", 40)
	c := r.Client(cache.WithRedis(cache.RedisOptions{Timeout: time.Second}))
	r.readAll(r.Client(), keys)
	cached := healthy.Keys()

	everything := silent.Gate.Block(func(redisgate.Command) bool { return true })
	began := time.Now()
	for _, key := range keys {
		r.want(c, key, "old")
	}
	if took := time.Since(began); took > 15*time.Second || cached < 10 || cached > 25 {
		t.Errorf("%d reads of its keys took %v: the breaker should have ended the waiting", 40-cached, took)
	}
	for _, key := range keys { // in transactions of their own, so that every partition gets some
		r.Exec(`UPDATE kv SET value = 'new' WHERE 'kv:' || id = $1`, key)
	}
	r.Await("the healthy shard to be cleared", func() bool { return healthy.Keys() == 0 })
	ctx, cancel := context.WithTimeout(r.Ctx(), time.Second)
	defer cancel()
	if err := c.Sync(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Sync gave %v while a shard had old values", err)
	}
	everything.Release()
	r.sync(c)
	if silent.Keys() > 0 || r.flushes() > 0 {
		t.Errorf("the shard came back with %d old keys, after %v flushes", silent.Keys(), r.flushes())
	}
}

func TestAFormerLeaderCannotSweepOrWipe(t *testing.T) {
	r, s0 := start(t, kvTable, kvFamilies)
	s1, c := r.Shard("s1"), r.Client()
	r.Do(add(s1))
	old := r.State()
	r.Do(remove(s1))
	r.readAll(c, keysOf("kv:", 100))
	fleet := shards.NewFleet(shards.OptionsOf(r.Env))
	defer fleet.Close()
	_, wiped := fleet.Empty(r.Ctx(), old.Layout, s0.Node, trust.Wipe, nil)
	if swept := fleet.Sweep(r.Ctx(), old.Layout, s0.Node, nil); !errors.Is(swept, shardconn.ErrFenced) || !errors.Is(wiped, shardconn.ErrFenced) || s0.Keys() != 100 {
		t.Errorf("the sweep gave %v and the wipe %v; %d keys are left", swept, wiped, s0.Keys())
	}
}

func TestADeadShardHoldsUpNoFlush(t *testing.T) {
	r := bare(t, testenv.Options{})
	dead, healthy := r.GatedShard("s0"), r.Shard("s1")
	r.setUp(kvTable, "failover: {after: 0}\n"+`families: [{name: kv, key: "kv:<id>", table: kv, value: value}]`, dead, healthy)
	c, keys := r.Client(), keysOf("kv:", 100)
	r.readAll(c, keys)
	r.Check(dead.Redis.Do(r.Ctx(), "ACL", "SETUSER", "default", "-eval", "-evalsha").Err())
	r.Exec(`TRUNCATE kv`)
	r.Await("the healthy shard to be flushed", func() bool { return healthy.Keys() == 0 })
	flushed := time.Now()
	r.readAll(c, keys)
	kept := healthy.Keys()
	r.Await("its heartbeat to go on", func() bool {
		status, err := r.Admin.Status(r.Ctx())
		return err == nil && *status.Shards[1].HeartbeatAge < time.Since(flushed).Seconds()-1
	})
	r.Check(dead.Redis.Do(r.Ctx(), "ACL", "SETUSER", "default", "+@all").Err())
	r.sync(c)
	if dead.Keys() > 0 || healthy.Keys() != kept {
		t.Errorf("the shards have %d and %d keys, want 0 and %d", dead.Keys(), healthy.Keys(), kept)
	}
}
