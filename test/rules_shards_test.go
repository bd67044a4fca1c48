package test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Each test here forces the race of one rule that a shard, or a connection to it, enforces.

// openFleet returns connections of the test's own, with no feed that could warn them.
func (r rig) openFleet() *shards.Fleet {
	fleet := shards.NewFleet(shards.Options{Timeout: testenv.Patience})
	r.T.Cleanup(fleet.Close)
	return fleet
}

// restoreOldValue restarts s from a snapshot in which kv:1 is old and kv:2 is unchanged. No service is left to notice.
func (r rig) restoreOldValue(s *testenv.Shard) {
	r.T.Helper()
	c := r.Client()
	r.sync(c)
	r.want(c, "kv:1", "old", "kv:2", "old")
	r.Check(s.Redis.Save(r.Ctx()).Err())
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	c.Close()

	r.Check(r.Stop(stack.Admin, stack.Invalidator, stack.Worker))
	r.Check(s.Server.Kill())
	r.Check(s.Server.Start(r.Ctx()))
	if s.Value("kv:1") != "old" {
		r.T.Fatal("the schedule did not happen: the snapshot has not brought the old value back")
	}
}

func TestRuleTrustOnConnect(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	r.restoreOldValue(s)

	got := r.openFleet().Get(r.Ctx(), r.State().Layout, []string{"kv:1"})[0]
	if !errors.Is(got.Err, shardconn.ErrUntrusted) {
		t.Fatalf("a new connection to the restored server read %q (%v)", got.Value, got.Err)
	}
}

func TestRuleCatchUp(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	r.restoreOldValue(s)

	r.Run(stack.Admin, stack.Invalidator)
	r.Await("the shard to catch up", func() bool { return r.Count("stoker_shard_catch_ups_total") > 0 })
	c := r.Client()
	r.sync(c)
	r.want(c, "kv:1", "new")
	r.wantHits(c, "kv:2", "old")
}

func TestRuleTrustOnHeartbeat(t *testing.T) {
	r := bare(t, testenv.Options{})
	primary := r.LocalShard("s0")
	replica := r.LocalShard("s0").Follow(primary)
	r.setUp(kvTable, kvFamilies, primary)
	c := r.Client()
	r.want(c, "kv:1", "old")
	replica.AwaitInStep(primary)
	primary.CutOffReplicas()
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	c.Close()
	r.Check(r.Stop(stack.Admin, stack.Invalidator, stack.Worker))

	// The test stands in for the invalidator and a reader. Their connections are checked now, and stay open.
	fleet := r.openFleet()
	layout := r.State().Layout
	heartbeat := func() error {
		return fleet.PassBarrier(r.Ctx(), layout, primary.Node, watermark.Barrier{Partitions: 1, Committed: time.Now()})
	}
	r.Check(heartbeat())
	r.Check(fleet.Peek(r.Ctx(), layout, topology.Target, []string{"kv:1"})[0].Err)

	// A failover and its reverse leave the primary with the data of the replica, which has missed the clear.
	r.Check(replica.Redis.ReplicaOf(r.Ctx(), "NO", "ONE").Err())
	primary.Follow(replica)
	r.Check(primary.Redis.ReplicaOf(r.Ctx(), "NO", "ONE").Err())
	if primary.Value("kv:1") != "old" {
		t.Fatal("the schedule did not happen: the old value has not come back")
	}

	err := heartbeat()
	got := fleet.Peek(r.Ctx(), layout, topology.Target, []string{"kv:1"})[0]
	if !errors.Is(err, shardconn.ErrUntrusted) || !errors.Is(got.Err, shardconn.ErrUntrusted) {
		t.Fatalf("the heartbeat gave %v, and the next read %q (%v)", err, got.Value, got.Err)
	}
}

func TestRuleLowestPartition(t *testing.T) {
	r, s := start(t, kvTable, viaKafka+kvFamilies)
	c := r.Client()
	r.sync(c)
	r.want(c, "kv:1", "old")
	clearing := s.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	clearing.Await(1)

	// Heartbeats from after the commit reach the shard through the partitions that the clear does not hold up.
	afterCommit := uint64(r.Number(`SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint`))
	fleet := r.openFleet()
	layout := r.State().Layout
	var report trust.Report
	r.Await("a later barrier to pass in some partition", func() bool {
		var err error
		report, err = fleet.Inspect(r.Ctx(), layout, s.Node)
		r.Check(err)
		return slices.ContainsFunc(report.Barriers, func(b watermark.Barrier) bool { return b.LSN > afterCommit })
	})
	if report.Watermark.LSN > afterCommit {
		t.Fatalf("the watermark has passed the commit, while the shard has %q", s.Value("kv:1"))
	}

	clearing.Release()
	r.sync(c)
	r.want(c, "kv:1", "new")
}

func TestRuleMergedRead(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.sync(c)
	r.want(c, "kv:1", "old")
	fleet := r.openFleet()
	layout := r.State().Layout
	read := func(keys ...string) string { return string(fleet.Get(r.Ctx(), layout, keys)[0].Value) }

	oldReply := s.Gate.BlockReply(redisgate.Is("read", "kv:1"))
	early := async(func() string { return read("kv:1") })
	oldReply.Await(1)
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)

	// Keys take their seats in order, so kv:1 has one by the time that the second key is sent.
	seated := s.Gate.Block(redisgate.Is("read", "second"))
	late := async(func() string { return read("kv:1", "second") })
	seated.Await(1)
	seated.Release()
	oldReply.Release()
	if early() != "old" || late() != "" {
		t.Fatalf("the read before the commit gave %q, and the one after Sync %q", early(), late())
	}
}

func TestRuleTellAfterClear(t *testing.T) {
	r, _ := start(t, kvTable, "max_staleness: 1h"+kvFamilies)
	c := r.Client()
	r.sync(c)
	r.keepNear(c, "near:1", "old")
	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, c)
	r.want(c, "near:1", "new")
}
