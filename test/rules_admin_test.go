package test

import (
	"context"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// Each test here forces the race that one of the admin service's rules closes, and ends by reading the value.

const (
	kvByValue = `
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, ttl: 1h}
`
	// With no heartbeat, no warm-up and no failover, only the test's own steps reach a shard.
	nothingUnasked = "max_staleness: 2h\nheartbeat: 1h\naudit: {rate: 0}\nwarmup: {prefill: false}\nfailover: {after: 0}"
)

// applyWhileBlocked applies a configuration whose hold the test keeps from ending. Apply returns when
// its own patience is over or, if the hold does end, at once. Either way the leader has had its chance.
func (r rig) applyWhileBlocked(config string) {
	r.T.Helper()
	_, err := r.Admin.Apply(r.Ctx(), []byte("version: 1\n"+config))
	r.Check(err)
}

func TestScheduleHeldUntilWritersEnd(t *testing.T) {
	r, _ := start(t, kvTable, nothingUnasked+"\nfamilies: []")

	// The table is not published yet, so Postgres will never stream this change.
	writer, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	t.Cleanup(func() { _ = writer.Rollback(context.Background()) })
	_, err = writer.Exec(r.Ctx(), `UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Check(err)

	r.applyWhileBlocked(nothingUnasked + kvByValue)
	reader := r.Client()
	r.want(reader, "kv:1", "old")

	r.Check(writer.Commit(r.Ctx()))
	r.Await("the family to become active", func() bool { return len(r.State().Held) == 0 })
	r.sync(reader)
	r.want(reader, "kv:1", "new")
}

func TestScheduleHeldUntilFlushed(t *testing.T) {
	r, shard := start(t, kvTable+`; ALTER TABLE kv ADD other text DEFAULT 'new'`, nothingUnasked+kvByValue)
	r.want(r.Client(), "kv:1", "old")

	flush := shard.Gate.Block(redisgate.Is("flush"))
	r.applyWhileBlocked(nothingUnasked + strings.Replace(kvByValue, "value: value", "value: other", 1))
	flush.Await(1)
	if shard.Value("kv:1") != "old" {
		t.Fatal("the schedule did not happen: the shard has lost the old definition's value")
	}
	reader := r.Client()
	r.want(reader, "kv:1", "new")

	flush.Release()
	r.Await("the family to become active", func() bool { return len(r.State().Held) == 0 })
	r.sync(reader)
	r.want(reader, "kv:1", "new")
}

func TestScheduleNewTerm(t *testing.T) {
	r := bare(t, testenv.Options{})
	primary := r.LocalShard("s0")
	replica := r.LocalShard("s0").Follow(primary)
	r.setUp(kvTable, nothingUnasked+kvByValue, primary.Gated())
	early := r.Client()
	r.want(early, "kv:1", "old")
	r.commit(`UPDATE kv SET value = 'other' WHERE id = 2`, early)
	replica.AwaitInStep(primary)

	// The address leads to the replica from here on. The deposed primary lives on, with every connection open.
	r.Check(replica.Redis.ReplicaOf(r.Ctx(), "NO", "ONE").Err())
	primary.Gate.Redirect(replica.Addr)
	r.Await("the replica to catch up", func() bool { return r.Count("stoker_shard_catch_ups_total") > 0 })
	if replica.Value("kv:1") != "old" {
		t.Fatal("the schedule did not happen: the new primary has lost the key")
	}

	r.commit(`UPDATE kv SET value = 'new' WHERE id = 1`, early)
	r.want(r.Client(), "kv:1", "new")
}
