package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

// appFilled adds families that clients set: an ordinary one, one with copies and one with groups.
const appFilled = `  - {name: page, key: "page:<id>", invalidated_by: [{table: kv}], ttl: 1h, l1: 1h}
  - {name: banner, key: "banner:<id>", invalidated_by: [{table: kv}], ttl: 1h, copies: 3}
  - {name: listing, key: "listing:<id>:<page>", list: true, query: "SELECT value FROM kv WHERE id = key.id OFFSET key.page"}
`

func (r rig) goRedis(addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, MaxRetries: -1, ReadTimeout: testenv.Patience})
	r.T.Cleanup(func() { _ = client.Close() })
	return client
}

// holdDrain returns once a move drains, with the leader stopped before it has carried any key from these shards.
func (r rig) holdDrain(request move.Request, sources ...*testenv.Shard) (_ moves.Move, release func()) {
	var blocks []*redisgate.Block
	for _, s := range sources {
		// The leader's sweep is the only scan of all keys in pages of this size while the test is paused here.
		first := true
		blocks = append(blocks, s.Gate.Block(func(c redisgate.Command) bool {
			hold := first && redisgate.Is("scan", "*", "1000")(c)
			first = first && !hold
			return hold
		}))
	}
	m := r.Submit(request)
	for _, block := range blocks {
		block.Await(1)
	}
	return m, func() {
		for _, block := range blocks {
			block.Release()
		}
	}
}

// patientProxied is proxied for tests that pause a shard.
func patientProxied(t *testing.T, n int) (rig, []*testenv.Shard, string) {
	t.Helper()
	return proxied(t, n, testenv.Options{RedisTimeout: testenv.Patience})
}

func (r rig) setAll(client *redis.Client, keys []string) {
	var pairs []string
	for _, key := range keys {
		pairs = append(pairs, key, "v")
	}
	r.Check(client.MSet(r.Ctx(), pairs).Err())
}

// scanning is a SCAN that a test takes step by step.
type scanning struct {
	rig
	cursor uint64
	over   bool
	seen   map[string]bool
}

func (s *scanning) step(client *redis.Client) {
	keys, next, err := client.Scan(s.Ctx(), s.cursor, "", 100).Result()
	s.Check(err)
	if next >= 1<<53 {
		s.T.Errorf("the cursor %d does not fit a double", next)
	}
	for _, key := range keys {
		s.seen[key] = true
	}
	s.cursor = next
	s.over = next == 0
}

func (s *scanning) finish(client *redis.Client, keys []string) {
	s.T.Helper()
	for !s.over {
		s.step(client)
	}
	if missed := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return s.seen[key] }); len(missed) > 0 {
		s.T.Errorf("the scan has missed %d of %d keys, such as %s", len(missed), len(keys), missed[0])
	}
}

func TestTheKeyspaceShowsWhatAClientCouldRead(t *testing.T) {
	r, shards, addr := proxied(t, 3, testenv.Options{})
	r.Apply("failover: {after: 0}" + kvFamilies + appFilled)
	c := r.Dial(addr)
	c.Want("STOKER.SYNC", "+OK", "RANDOMKEY", "$-1", "MSET a 1 b[1] 2 c 3", "+OK", "LPUSH list x", ":1", "SCRIPT LOAD return\t1", "$40 …",
		"GET kv:1", "$3 old", "GET kv:5000", "$-1", "SET page:1 p EX 60", "+OK", "SET banner:1 b", "+OK", "GET listing:1:0", "$…",
		"SELECT 1", "+OK", "MSET a other kv:1 plain", "+OK", "KEYS *", "*2 $1 a $4 kv:1", "DBSIZE", ":2", "SELECT 0", "+OK")

	all := "$1 a $4 b[1] $8 banner:1 $1 c $4 kv:1 $4 list $11 listing:1:0 $6 page:1"
	c.Want("KEYS *", "*8 "+all, "SCAN 0", "*2 $1 0 *8 "+all, "DBSIZE", ":8", "KEYS stoker*", "*0", `KEYS b\[*`, "*1 $4 b[1]", "KEYS [ac]", "*2 $1 a $1 c",
		"SCAN 0 MATCH l* TYPE list", "*2 $1 0 *1 $4 list", "SCAN 0 MATCH l* TYPE string", "*2 $1 0 *1 $11 listing:1:0", "RANDOMKEY", "$…",
		"SCAN x", "-ERR invalid cursor", "SCAN 0 COUNT 0", "-ERR syntax error", "KEYS "+strings.Repeat("*a", 600), "-ERR a pattern may…",
		"GET stoker#db1:a", "-ERR …Stoker's own…", "INFO keyspace", "$…db0:keys=…db1:keys=2,expires=…", "INFO", "$…maxmemory_policy:…keyspace_hits:…",
		"CONFIG GET maxmemory* databases", "*6 $9 databases $2 16 $9 maxmemory $… $16 maxmemory-policy $…", "CONFIG SET maxmemory 1", "-ERR …each shard")

	flushes := r.flushes()
	c.Want("SELECT 1", "+OK", "FLUSHDB", "+OK", "DBSIZE", ":0", "SET left 1", "+OK", "SELECT 0", "+OK", "DBSIZE", ":8")
	if r.flushes() != flushes {
		t.Error("a flush of database 1 has flushed a family")
	}
	c.Want("FLUSHDB ASYNC", "+OK", "MGET a page:1 banner:1", "*3 $-1 $-1 $-1", "GET kv:1", "$3 old", "SELECT 1", "+OK", "EXISTS left", ":1",
		"SELECT 2", "+OK", "FLUSHALL", "+OK", "SELECT 1", "+OK", "EXISTS left", ":0", "SET again 1", "+OK")
	for _, s := range shards {
		if s.Redis.Exists(r.Ctx(), "stoker:shard").Val() != 1 {
			t.Errorf("%s has lost its marker", s.ID)
		}
	}

	// A shard that has had Stoker's records of scripts and times leaves as an empty one.
	r.Do(remove(shards[0]))
	r.Do(add(shards[0]))
	c.Want("GET again", "$1 1")
}

func TestRuleScanSourcesFirst(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	client := r.goRedis(addr)
	keys := keysOf("k:", 1000)
	r.setAll(client, keys)
	m, release := r.holdDrain(remove(shards[1]), shards[1])
	r.Check(client.Do(r.Ctx(), "STOKER.SYNC").Err())

	scan := scanning{rig: r, seen: map[string]bool{}}
	scan.step(client)
	r.Check(client.Exists(r.Ctx(), keys...).Err()) // which moves them all
	scan.finish(client, keys)
	release()
	r.Wait(m)
}

func TestRuleScanRestarts(t *testing.T) {
	r, shards, addr := patientProxied(t, 3)
	one, other := r.goRedis(addr), r.goRedis(r.Proxy())
	keys := keysOf("k:", 1500)
	r.setAll(one, keys)

	scan := scanning{rig: r, seen: map[string]bool{}}
	for len(scan.seen) < 700 {
		scan.step(one)
	}
	r.Do(remove(shards[2]))
	scan.finish(other, keys)
}

func TestNoMoveBringsAFlushedKeyBack(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	client := r.goRedis(addr)
	keys := keysOf("k:", 1000)
	r.setAll(client, keys)
	target := r.GatedShard("s1")

	// The leader has dumped a batch, and has yet to restore it.
	first := true
	restore := target.Gate.Block(func(c redisgate.Command) bool {
		hold := first && c.Name == "import"
		first = first && !hold
		return hold
	})
	m := r.Submit(add(target))
	restore.Await(1)
	if size := client.DBSize(r.Ctx()).Val(); size != 1000 {
		t.Errorf("during the drain there are %d keys", size)
	}
	r.Check(client.FlushDB(r.Ctx()).Err())
	restore.Release()
	r.Wait(m)
	if left := shards[0].Redis.Keys(r.Ctx(), "k:*").Val(); len(left) > 0 || client.Exists(r.Ctx(), keys...).Val() > 0 {
		t.Errorf("keys are back: %d on the source, and %d that can be read", len(left), client.Exists(r.Ctx(), keys...).Val())
	}
}

func TestTheKeyspaceAndTransactionsOnACluster(t *testing.T) {
	r := bare(t, testenv.Options{})
	cluster := r.Cluster()
	r.Exec(kvTable)
	r.Run(everyService...)
	r.Do(move.Request{Kind: move.Add, Shards: []move.Shard{{ID: "s0", Addr: cluster.Addr}}})
	r.Apply(kvFamilies + appFilled)
	addr := r.Proxy()
	c, other, client := r.Dial(addr), r.Dial(addr), r.goRedis(addr)
	c.Want("STOKER.SYNC", "+OK", "MULTI", "+OK", "SADD a 1 2", "+QUEUED", "SADD b 2 3", "+QUEUED", "GET kv:1", "+QUEUED", "EXEC", "*3 :2 :2 $3 old",
		"SINTERSTORE c a b", ":1", "RENAME c d", "+OK", "MOVE d 3", ":1", "SET page:1 p", "+OK", "EXPIRE page:1 60", ":1", "TTL page:1", ":…",
		"KEYS *", "*4 $1 a $1 b $4 kv:1 $6 page:1", "GETDEL page:1", "$1 p", "SCRIPT LOAD return\t1", "$40 …", "SCRIPT FLUSH", "+OK", "WATCH a", "+OK")
	other.Want("SADD a 9", ":1")
	c.Want("MULTI", "+OK", "DEL a", "+QUEUED", "EXEC", "*-1", "WATCH a", "+OK", "MULTI", "+OK", "DEL a", "+QUEUED", "EXEC", "*1 :1")

	caching := r.caching(addr, "")
	caching.mustKeep("b:tracked")
	other.Want("SET b:tracked new", "+OK")
	caching.wantAfterSync("b:tracked", "new")

	keys := keysOf("k:", 2000)
	r.setAll(client, keys)
	scan := scanning{rig: r, seen: map[string]bool{}}
	for len(scan.seen) < 900 {
		scan.step(client)
	}
	r.Check(cluster.Reshard(2, 0, 200))
	scan.finish(client, keys)
	c.Want("FLUSHALL", "+OK", "KEYS k:*", "*0", "SELECT 3", "+OK", "DBSIZE", ":0")
}

func TestFamiliesThatTheApplicationFills(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	r.Apply("failover: {after: 0}" + kvFamilies + appFilled)
	c, other := r.Dial(addr), r.Dial(r.Proxy())
	other.Want("STOKER.SYNC", "+OK")
	c.Want("STOKER.SYNC", "+OK")
	for _, name := range []string{"page", "banner"} {
		key := func(id int) string { return fmt.Sprint(name, ":", id) }
		c.Want("SETNX "+key(1)+" a", ":1", "SETNX "+key(1)+" b", ":0", "TYPE "+key(1), "+string", "TYPE "+key(9), "+none", "STRLEN "+key(1), ":1",
			"MSET "+key(2)+" b plain p "+key(3)+" c", "+OK", "MGET "+key(2)+" plain "+key(3), "*3 $1 b $1 p $1 c",
			"EXPIRE "+key(2)+" 1000", ":1", "EXPIRE "+key(9)+" 1", ":0", "TTL "+key(9), ":-2", "GETEX "+key(2)+" EX 2000", "$1 b",
			"GETDEL "+key(3), "$1 c", "GETDEL "+key(3), "$-1", "DEL "+key(1)+" "+key(3), ":1", "EXPIRE "+key(2)+" 1 GT", "-ERR …no option…")
		if ttl := c.Do("TTL " + key(2)); !strings.HasPrefix(ttl, ":19") && ttl != ":2000" {
			t.Errorf("%s has %s to live", key(2), ttl)
		}
	}
	c.Want("MULTI", "+OK", "PTTL kv:1", "+QUEUED", "GET kv:1", "+QUEUED", "SET page:5 x", "+QUEUED", "GET page:5", "+QUEUED", "EXEC", "*4 :… $3 old +OK $1 x",
		"EXPIRE kv:1 5", "-ERR family kv is loaded from Postgres…", "GETEX kv:1", "$3 old")

	// A shorter life reaches the memory of other proxies.
	other.Want("GET page:5", "$1 x", "GET page:5", "$1 x")
	c.Want("PEXPIRE page:5 1", ":1")
	r.Await("the value to end", func() bool { return other.Do("GET page:5") == "$-1" })

	// A value that has yet to move counts as there.
	c.Want("MSET page:6 a page:7 b page:8 c", "+OK")
	m, release := r.holdDrain(testenv.Request(move.Replace, r.Shard("s0")), shards[0])
	c.Want("STOKER.SYNC", "+OK", "SETNX page:6 z", ":0", "GETDEL page:7", "$1 b", "DEL page:8", ":1")
	release()
	r.Wait(m)
	c.Want("MGET page:6 page:7 page:8", "*3 $1 a $-1 $-1")
}

func TestRuleBoundedExtension(t *testing.T) {
	r, _, addr := proxied(t, 1, testenv.Options{})
	r.Apply(kvFamilies + `  - {name: brief, key: "brief:<id>", invalidated_by: [{table: kv}], ttl: 100s}`)
	client := r.goRedis(addr)
	r.Dial(addr).Want("STOKER.SYNC", "+OK", "SET brief:1 late EX 50", "+OK", "GETEX brief:1 EX 1000", "$4 late", "PERSIST brief:1", ":1")
	if ttl := client.TTL(r.Ctx(), "brief:1").Val().Seconds(); ttl <= 50 || ttl > 120 {
		t.Errorf("the value has %v s to live", ttl)
	}
}
