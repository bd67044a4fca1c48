package test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

// A crowded shard has so many other keys that a flush leaves its values to the leader's scrub.
type crowded struct {
	rig
	shard  *testenv.Shard
	client *cache.Client
}

func newCrowded(t *testing.T, config string) crowded {
	t.Helper()
	r, shard := start(t, kvTable, config+kvFamilies)
	c := crowded{rig: r, shard: shard, client: r.Client()}
	c.crowd(shard, 5000)
	r.Dial(r.Proxy()).Want("SET login in", "+OK")
	r.sync(c.client)
	r.want(c.client, "kv:1", "old", "kv:2", "old", "near:1", "old", "own:1", "old")
	return c
}

func (r rig) crowd(shard *testenv.Shard, keys int) {
	r.T.Helper()
	r.Check(shard.Redis.Eval(r.Ctx(), `for i = 1, ARGV[1] do redis.call('SET', 'other:' .. i, i) end return 1`, nil, keys).Err())
}

// flushAfter marks the cached values of kv:1 and kv:2, so that a read shows if it is given one, and flushes their family.
func (c crowded) flushAfter(value string) {
	c.T.Helper()
	for _, key := range []string{"kv:1", "kv:2"} {
		if c.shard.Value(key) != "" {
			c.Check(c.shard.Redis.SetArgs(c.Ctx(), key, "before "+value, redis.SetArgs{KeepTTL: true}).Err())
		}
	}
	c.Check(c.client.InvalidateFamily(c.Ctx(), "kv"))
}

func (c crowded) awaitScrubbed() {
	c.T.Helper()
	c.Await("the scrub", func() bool { return !c.shard.Redis.HExists(c.Ctx(), "stoker:shard", "flush:kv").Val() })
}

const noWarmup = "warmup: {prefill: false}"

func TestRuleFlushedIsMissing(t *testing.T) {
	c := newCrowded(t, noWarmup)
	scan := c.shard.Gate.Block(redisgate.Is("scan"))
	c.flushAfter("the flush")
	scan.Await(1)

	if c.shard.Value("kv:1") != "before the flush" {
		t.Fatal("Sync has waited for the scrub")
	}
	c.want(c.client, "kv:1", "old")
	c.want(c.Client(), "kv:2", "old")
	c.wantHits(c.client, "kv:1", "old", "kv:2", "old", "near:1", "old", "own:1", "old")

	scan.Release()
	c.awaitScrubbed()
	c.wantHits(c.client, "kv:1", "old", "kv:2", "old")
	if keys := c.shard.Keys(); keys != 5005 {
		t.Errorf("the shard has %d keys, want the 5,005 that it had", keys)
	}
}

func TestOtherFamiliesAreReadBareDuringAFlush(t *testing.T) {
	c := newCrowded(t, noWarmup)
	c.shard.Gate.Block(redisgate.Is("scan"))
	c.flushAfter("the flush")
	c.shard.Gate.Block(redisgate.Is("read", "own:1"))
	soon, cancel := context.WithTimeout(c.Ctx(), 5*time.Second)
	defer cancel()
	if value, err := c.client.Fetch(soon, "own:1", loadKV); string(value) != "old" || c.client.Stats().ShardErrors > 0 {
		t.Errorf("got %q (%v) after %d errors", value, err, c.client.Stats().ShardErrors)
	}
}

func TestRuleFlushEmptiesFresh(t *testing.T) {
	c := newCrowded(t, noWarmup)
	c.shard.Gate.Block(redisgate.Is("scan"))
	c.flushAfter("the first")
	c.want(c.client, "kv:1", "old")
	c.flushAfter("the second")
	c.want(c.client, "kv:1", "old")
}

func TestRuleWholePass(t *testing.T) {
	c := newCrowded(t, noWarmup)
	end := c.shard.Gate.Block(redisgate.Is("scrubbed"))
	c.flushAfter("the first")
	end.Await(1)
	c.want(c.client, "kv:1", "old")

	c.shard.Gate.Block(redisgate.Is("scan"))
	ended := c.shard.Gate.BlockReply(redisgate.Is("flushes"))
	c.flushAfter("the second")
	end.Release()
	c.Await("the first pass to end", func() bool {
		return ended.Reached() || !c.shard.Redis.HExists(c.Ctx(), "stoker:shard", "flush:kv").Val()
	})
	c.sync(c.client)
	c.want(c.client, "kv:1", "old")
}

func TestRuleCheckedUntilHeard(t *testing.T) {
	c := newCrowded(t, "max_staleness: 1h\n"+noWarmup)
	c.shard.Gate.Block(redisgate.Is("scan"))

	// This client's feed is stuck, so it learns of the new query from Postgres alone.
	feed := c.shard.Gate.WatchReplies(redisgate.Is("subscribe"))
	late := c.Client()
	c.sync(late)
	feed.Pause()
	c.Apply("max_staleness: 1h\n" + noWarmup + `
families: [{name: kv, key: "kv:<id>", query: "SELECT upper(value) FROM kv WHERE id = key.id", invalidated_by: [{table: kv}]},
  {name: near, key: "near:<id>", table: kv, value: value}, {name: own, key: "own:<id>", invalidated_by: [{table: kv}], set: false}]`)
	soon, cancel := context.WithTimeout(c.Ctx(), 2*time.Second)
	defer cancel()
	if late.Sync(soon) == nil || late.Stats().Epoch != c.State().Epoch {
		t.Fatal("want a client that has the new epoch, and has heard nothing")
	}
	c.want(late, "kv:1", "OLD")
}

func TestRuleMarkerAfterFlushes(t *testing.T) {
	c := newCrowded(t, noWarmup)
	c.Check(c.Stop(stack.Admin))
	c.flushAfter("the flush")
	c.Check(c.shard.Redis.Del(c.Ctx(), "stoker:shard").Err())
	c.Run(stack.Admin)
	c.sync(c.client)
	c.want(c.client, "kv:1", "old")
	if c.shard.Value("login") != "in" {
		t.Error("the login is gone")
	}
}

func TestALostMarkerCostsNoKey(t *testing.T) {
	c := newCrowded(t, noWarmup)
	for range 2 {
		visit := func() string { return c.shard.Redis.HGet(c.Ctx(), "stoker:shard", "visit").Val() }
		for range 2 { // the second begins after the first has been saved
			last := visit()
			c.Await("a visit", func() bool { return visit() != last })
		}
		c.Check(c.shard.Redis.Del(c.Ctx(), "stoker:shard").Err())
		c.commit(`UPDATE kv SET value = 'new' WHERE id = 2`, c.client)
		c.want(c.client, "kv:2", "new")
		c.wantHits(c.client, "kv:1", "old", "own:1", "old")
	}
	c.Dial(c.Proxy()).Want("GET login", "$2 in")
}

func TestAFlushEndsInAWarmupOnceAMinute(t *testing.T) {
	r, _, client := warmFleet(t, 2, "")
	r.want(client, "near:1", "old")
	r.awaitHotKeys(1001)
	for _, reason := range invalidation.Reasons {
		text, err := r.Instances(stack.Invalidator)[0].Fetch(r.Ctx(), "/metrics")
		if !strings.Contains(text, fmt.Sprintf(`stoker_flushes_total{family="kv",reason=%q}`, reason)) {
			t.Errorf("there is no series for %s (%v)", reason, err)
		}
	}

	const warmups = `SELECT count(*) FROM stoker.moves WHERE request -> 'families' IS NOT NULL`
	r.Check(client.InvalidateFamily(r.Ctx(), "kv"))
	r.Await("the warm-up", func() bool { return r.Number(warmups+` AND state = 'done'`) == 1 })
	r.wantWarm(client)
	if m := r.status().Moves[0]; m.String() != "warm kv after a flush (requested)" || m.KeysTotal != 1000 {
		t.Errorf("the status shows %+v", m)
	}

	r.Check(client.InvalidateFamily(r.Ctx(), "kv"))
	r.Check(client.InvalidateFamily(r.Ctx(), "near"))
	r.Await("the other family's warm-up", func() bool { return r.Number(warmups+` AND state = 'done'`) == 2 })
	if r.Number(warmups+` AND request -> 'families' ? 'kv'`) != 1 {
		t.Error("the family has had two warm-ups in a minute")
	}
	r.Exec(r.Control.SQL(`UPDATE stoker.flushes SET rationed_at = rationed_at - interval '1 minute'`))
	r.Await("the next minute's", func() bool { return r.Number(warmups+` AND state = 'done'`) == 3 })
	r.wantWarm(client)
}

const withoutKV = `families: [{name: near, key: "near:<id>", table: kv, value: value}]`

func TestRuleRetireFirst(t *testing.T) {
	c := newCrowded(t, noWarmup)
	proxy := c.Dial(c.Env.ProxyListen)
	removal := c.shard.Gate.Block(redisgate.Is("remove", "kv:1"))
	applied := async(func() configure.Applied { return c.Apply(withoutKV) })
	removal.Await(1)

	proxy.Want("STOKER.SYNC", "…")
	reply := proxy.Do("SET kv:1 mine")
	removal.Release()
	applied()
	c.Await("the keys to be free", func() bool { return len(c.State().Retiring) == 0 })
	if reply == "+OK" && c.shard.Value("kv:1") != "mine" {
		t.Fatal("the removal has deleted a plain key")
	}
	proxy.Want("GET kv:2", "$-1", "SET kv:1 mine", "+OK", "GET login", "$2 in")

	// Kafka may repeat the old flush, and a clear.
	flush := invalidation.Flush{Family: "kv", Pattern: "kv:<id>", Types: "int4", Reason: invalidation.ReasonRemoved}
	_, err := c.Control.Emit(c.Ctx(), invalidation.Note{Flush: []invalidation.Flush{flush}})
	c.Check(err)
	c.sync(c.client)
	proxy.Want("GET kv:1", "$4 mine")
}

func TestRuleRetiredFence(t *testing.T) {
	c := newCrowded(t, noWarmup)
	before := c.State()
	c.Apply(withoutKV)
	proxy := c.Dial(c.Env.ProxyListen)
	proxy.Want("STOKER.SYNC", "…", "SET kv:1 mine", "+OK")

	delayed := shards.NewFleet(shards.OptionsOf(c.Env))
	defer delayed.Close()
	_ = delayed.Clear(c.Ctx(), before.Layout, []string{"kv:1"})
	proxy.Want("GET kv:1", "$4 mine")
}

// writeMeanwhile updates rows other than the first hundred, until the test ends.
func (r rig) writeMeanwhile(sql string) {
	ctx, stop := context.WithCancel(r.T.Context())
	done := async(func() (err error) {
		for loop.Sleep(ctx, 5*time.Millisecond) && err == nil {
			_, err = r.DB.Exec(context.Background(), sql)
		}
		return err
	})
	r.T.Cleanup(func() {
		stop()
		r.Check(done())
	})
}

func TestWhatTheDocsCallHarmlessInTheFileIsHarmless(t *testing.T) {
	const file = `%s
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, %s}
  - {name: own, key: "own:<id>", invalidated_by: [{table: kv}], %s}`
	r, _ := start(t, kvTable, fmt.Sprintf(file, "", "", ""))
	client := r.Client()
	r.want(client, "kv:1", "old", "own:1", "old")
	r.writeMeanwhile(`UPDATE kv SET value = 'new' WHERE id = 500`)

	type change struct{ setting, field, ownField string }
	changes := []change{{ownField: "set: false"}}
	for _, field := range []string{
		"ttl: 2h", "absent_ttl: 1s", "l1: 1m", "l1: never", "refresh: false", "keep_warm: 5", "on_lag: bypass",
		"hot: SELECT id FROM kv", "hot: SELECT id FROM kv LIMIT 5",
	} {
		changes = append(changes, change{field: field})
	}
	for _, setting := range []string{
		"max_staleness: 20s\nheartbeat: 500ms", "max_wal_held: 1GB\nflush_above: 500", "hot_keys: {rate: 5}\nproxy: {repeat_after: 1s}",
		"warmup: {rate: 5, queries: 1, hot_keys: 9, prefill: false, copy: false, switch_at: 5%, slow_query: 1s}",
		"failover: {after: 9s, plain_after: 1m, max_share: 10%, rejoin_after: 1m}\nplain_keys: {on_failover: drop}",
		"replica_reads: {shards: [s0]}", "invalidate_via: kafka", "ring: {placement: vnodes}", "",
	} {
		changes = append(changes, change{setting: setting})
	}
	for _, c := range changes {
		if applied := r.Apply(fmt.Sprintf(file, c.setting, c.field, c.ownField)); len(applied.Flushed) > 0 {
			t.Errorf("%+v flushes %v", c, applied.Flushed)
		}
		r.sync(client)
		r.wantHits(client, "kv:1", "old", "own:1", "old")
	}
	if r.flushes() > 0 {
		t.Errorf("there were %v flushes", r.flushes())
	}
}

func TestDDLFlushesOnlyTheFamiliesThatItCanChange(t *testing.T) {
	queries := map[string]string{
		"named":   "SELECT t.value, 2 * t.id AS twice, count(*) OVER () FROM kv t WHERE t.id = key.id",
		"star":    "SELECT * FROM kv WHERE id = key.id",
		"row":     "SELECT to_jsonb(t) FROM kv t WHERE t.id = key.id",
		"view":    "SELECT shown FROM seen WHERE id = key.id",
		"call":    "SELECT describe(id) FROM kv WHERE id = key.id",
		"capture": "SELECT (SELECT label FROM kv WHERE id = key.id) FROM (SELECT 'none' AS label) fallback",
	}
	config := noWarmup + `
families:
  - {name: column, key: "column:<id>", table: kv, value: value}
  - {name: whole, key: "whole:<id>", table: kv}`
	for name, query := range queries {
		config += fmt.Sprintf("\n  - {name: %s, key: '%[1]s:<id>', query: %q, invalidated_by: [{table: kv}]}", name, query)
	}
	r, _ := start(t, kvTable+`; CREATE VIEW seen AS SELECT id, value AS shown FROM kv;
		CREATE FUNCTION describe(n int) RETURNS text LANGUAGE sql AS 'SELECT t::text FROM kv t WHERE id = n'`, config)
	client := r.Client()
	r.writeMeanwhile(`UPDATE kv SET value = 'new' WHERE id = 500`)

	for _, c := range []struct{ ddl, flushes string }{
		{`CREATE INDEX ON kv (value)`, ""},
		{`ALTER TABLE kv ALTER value SET DEFAULT 'x'`, ""},
		{`VACUUM FULL kv`, ""},
		{`ALTER TABLE kv ADD note text`, "call row star whole"},
		{`ALTER TABLE kv ADD luck float8 DEFAULT random()`, "call row star whole"},
		{`ALTER TABLE kv ALTER note TYPE text USING 'rewritten'`, "call row star view whole"},
		{`ALTER TABLE kv DROP note`, "call row star view whole"},
		{`ALTER TABLE kv ADD label text DEFAULT 'taken'`, "call capture row star whole"},
	} {
		all := append(slices.Collect(maps.Keys(queries)), "column", "whole")
		slices.Sort(all)
		for _, name := range all {
			r.read(client, name+":1")
		}
		r.commit(c.ddl, client)
		flushed := slices.DeleteFunc(all, func(name string) bool { return r.readAll(client, []string{name + ":1"}) == 0 })
		if got := strings.Join(flushed, " "); got != c.flushes {
			t.Errorf("%s flushes %q, want %q", c.ddl, got, c.flushes)
		}
	}
	r.want(client, "capture:1", "taken")
}

func TestPostgresNewPartitionThatIsWrittenAtOnceIsHarmless(t *testing.T) {
	r, _ := start(t, `CREATE TABLE kv (id int PRIMARY KEY, value text) PARTITION BY RANGE (id);
		CREATE TABLE first PARTITION OF kv FOR VALUES FROM (0) TO (100); INSERT INTO kv VALUES (1, 'old')`, noWarmup+kvFamilies)
	client := r.Client()
	r.want(client, "kv:1", "old", "kv:100", absent, "kv:200", absent)

	r.commit(`CREATE TABLE second PARTITION OF kv FOR VALUES FROM (100) TO (200); INSERT INTO kv VALUES (100, 'born')`, client)
	r.want(client, "kv:100", "born")
	r.wantHits(client, "kv:1", "old")

	r.commit(`CREATE TABLE third (LIKE kv INCLUDING ALL); INSERT INTO third VALUES (200, 'attached');
		ALTER TABLE kv ATTACH PARTITION third FOR VALUES FROM (200) TO (300)`, client)
	r.want(client, "kv:200", "attached")
}
