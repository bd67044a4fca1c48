package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/store/kafka"
)

func TestAuditAndExplain(t *testing.T) {
	testenv.Binary(t, "admin")
	r, s := start(t, kvTable, kvFamilies)
	c := r.Client()
	r.readAll(c, keysOf("kv:", 1100))
	r.want(c, "own:1", "old")
	r.cli(0, `1100 keys checked, 0 stale. 1 could not`, "audit", "--full")
	r.cli(0, `"checked": [1-3]\d\d,`, "audit", "--sample", "100", "--json")
	r.cli(0, `Family +kv.*Shard +s0.*Cached +"old".*TTL +1h.*matches.*flush config_changed`, "explain", "kv:07")
	r.cli(2, `plain key of the proxy, on shard s0`, "explain", "kv:7:views")

	r.Check(s.Redis.Set(r.Ctx(), "kv:7", "planted", time.Hour).Err())
	r.Check(s.Redis.Set(r.Ctx(), "kv:1099", "ghost", time.Hour).Err())
	r.cli(1, `kv:7" on s0: cached "planted", Postgres "old".*2 stale`, "audit", "--full", "--family", "kv")
	r.cli(0, `DIFFERS: absent`, "explain", "kv:1099")
	r.cli(1, `have been cleared`, "audit", "--full", "--repair")
	r.cli(0, `0 stale`, "audit", "--full")

	r.commit(`UPDATE kv SET value = 'new' WHERE id = 8`, c)
	explain := func(from string) inspect.Trail {
		var e inspect.Explanation
		r.Await("the receipt from "+from, func() bool {
			var err error
			e, err = r.Admin.Explain(r.Ctx(), "kv:8")
			return err == nil && e.Last != nil && !e.Last.Redis.IsZero() && !e.Last.Kafka.IsZero()
		})
		if e.Verdict != "not_cached" || e.Last.Kind != "keys" || e.Last.Committed.IsZero() || e.Last.Kafka.Before(e.Last.Committed) || e.Last.Redis.Before(e.Last.Committed) {
			t.Errorf("from %s, got %+v and %+v", from, e, e.Last)
		}
		return *e.Last
	}
	remembered := explain("the capturer")

	// A new capturer remembers nothing, but Kafka has the message and its receipt.
	r.awaitTier("journal")
	r.awaitTier(kafka.InvalidatorGroup)
	r.Await("the receipt to be written", func() bool {
		return slices.ContainsFunc(r.consume(kafka.Receipts, 1), func(m kafkago.Message) bool {
			return strings.Contains(string(m.Value), fmt.Sprint(remembered.Redis.UnixMilli()))
		})
	})
	r.Check(r.Stop(stack.Invalidator))
	r.Run(stack.Invalidator)
	if written := explain("Kafka"); !written.Captured.IsZero() || remembered.Captured.IsZero() {
		t.Errorf("the capturer gave %+v, and Kafka %+v", remembered, written)
	}
}

func TestAChangeInFlightIsNotStale(t *testing.T) {
	r, s := start(t, kvTable, kvFamilies)
	r.want(r.Client(), "kv:1", "old")
	clearing := s.Gate.Block(redisgate.Is("clear", "kv:1"))
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	clearing.Await(1)
	look := s.Gate.BlockReply(redisgate.Is("read", "kv:1"))
	result := async(func() string {
		page, err := r.Admin.Audit(r.Ctx(), audit.Request{Shard: "s0", Count: 10})
		return fmt.Sprint(page.Stale, err)
	})
	look.Await(1)
	look.Release()
	clearing.Release()
	if result() != "[] <nil>" {
		t.Errorf("got %s", result())
	}
}

func TestTheSamplingAuditCountsAPlantedValue(t *testing.T) {
	r, s := start(t, kvTable, "audit: {rate: 1000}"+kvFamilies)
	r.Check(s.Redis.Set(r.Ctx(), "kv:7", "planted", time.Hour).Err())
	r.Await("the count", func() bool { return r.Count("stoker_audited_keys_total", `verdict="stale"`) > 0 })
}

func TestDoctorAndTeardown(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	good, lax := r.Shard("s0", "--maxmemory", "50mb", "--maxmemory-policy", "volatile-lfu"), r.Shard("s1")
	r.setUp(kvTable, kvFamilies, good, lax)
	c := r.Client()
	r.readAll(c, keysOf("kv:", 100))
	r.cli(0, `max_slot_wal_keep_size.*ok +tables.*replication factor of 1.*ok +shard s0.*s1: its maxmemory-policy is noeviction.*so: .*fix: CONFIG SET`, "doctor")
	r.Check(r.Stop(stack.Worker))
	r.cli(1, `problem +Kafka: group stoker-warmup has no member.*fix: start a warmup-worker`, "doctor")

	r.cli(2, `Type stoker_t\d+ to go on.*to confirm`, "teardown")
	r.wantHits(c, "kv:1", "old")
	r.cli(0, `Emptied: s0, s1`, "teardown", "--confirm", r.Env.Name.Postgres())
	r.Exec(`UPDATE kv SET value = 'new'`)
	r.want(c, "kv:1", "new")
	r.Check(r.Stop())
	if n := r.Number(`SELECT (SELECT count(*) FROM pg_publication) + (SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'stoker%')
		+ (SELECT count(*) FROM pg_replication_slots WHERE database = current_database())`); n > 0 || good.Keys()+lax.Keys() > 0 {
		t.Error("something is left")
	}
}
