package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	visitors    = 30
	visitScript = "return{redis.call('INCR',KEYS[1]),redis.call('RPUSH',KEYS[2],'visit')}"
)

var tagTakeover = move.Request{Kind: move.Takeover, HashTag: "{}"}

// visit runs a script on two keys of each visitor, and expects it to be their nth visit.
func visit(c *testenv.Conn, nth int) {
	for i := range visitors {
		c.Want(fmt.Sprintf("EVAL %s 2 {user:%d}:hits {user:%d}:log", visitScript, i, i), fmt.Sprintf("*2 :%d :%d", nth, nth))
	}
}

// visitedPool imports three servers with no hash_tag, on which a script has run once through twemproxy.
func (r rig) visitedPool(pool []*testenv.Shard) (proxy *testenv.Conn) {
	old, file := r.Twemproxy(poolSettings("", pool, "1 s0", "1 s1", "1 s2"))
	client := r.Dial(old.Addr)
	visit(client, 1)
	client.Want("MSET "+strings.Join(keysOf("login:", 1000), " in ")+" in", "+OK", "SETEX {user:1}:token 3600 t", "+OK")
	r.Check(old.Kill())
	return r.importPool(file)
}

// misplace writes a key on a server of the pool that is not its holder.
func (r rig) misplace(pool []*testenv.Shard, key, value string) *testenv.Shard {
	wrong := pool[0]
	if r.State().Holder(topology.Target, key).ID == wrong.ID {
		wrong = pool[1]
	}
	r.Check(wrong.Redis.Set(r.Ctx(), key, value, 0).Err())
	return wrong
}

func (r rig) copiesOf(pool []*testenv.Shard, pattern string) (count int) {
	for _, s := range pool {
		count += len(s.Redis.Keys(r.Ctx(), pattern).Val())
	}
	return count
}

func TestAScriptOfATwemproxyPoolWithNoTagGoesOnWorking(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	pool := r.localShards(3)
	proxy := r.visitedPool(pool)
	client := r.Client()
	braced := keysOf("{braced}:", 20)
	r.readAll(client, braced)

	r.cli(2, `found, such as "\{user:\d+\}:log" on s\d.*--hash-tag '\{\}'.*--wipe`, "takeover", "--wait")

	visit(proxy, 2)

	// The strays outlive the repair of a server that has restarted.
	r.Check(pool[1].Redis.Save(r.Ctx()).Err())
	r.Check(pool[1].Server.Kill())
	r.Check(pool[1].Server.Start(r.Ctx()))
	r.Await("the server to be trusted again", func() bool { return r.Count("stoker_shard_repairs_total") == 1 })
	if logs := r.copiesOf(pool, "{user:*}:log"); logs != visitors {
		t.Fatalf("%d of %d logs are left", logs, visitors)
	}

	r.cli(0, "done", "takeover", "--hash-tag", "{}", "--wait")
	proxy.Want("STOKER.SYNC", "+OK") // it has heard that the keys are free
	visit(proxy, 3)
	holder := r.State().Holder(topology.Target, "{user:1}:token")
	for _, s := range pool {
		if ttl := s.Redis.TTL(r.Ctx(), "{user:1}:token").Val(); (s.ID == holder.ID) != (ttl > 50*time.Minute) {
			t.Errorf("the token of %s has the TTL %s on %s", holder.ID, ttl, s.ID)
		}
	}
	if values := r.copiesOf(pool, "{braced}:*"); values == len(braced) {
		t.Error("a family's values are still on their former holders")
	}
	r.commit(`UPDATE kv SET value = 'new' WHERE id <= 20`, client)
	for _, key := range braced {
		r.want(client, key, "new")
	}

	r.Do(add(r.Shard("s3")))
	visit(proxy, 4)
	r.Do(remove(pool[0]))
	visit(proxy, 5)
	proxy.Want("EXISTS "+strings.Join(keysOf("login:", 1000), " "), ":1000")
}

func TestAScriptOfATwemproxyPoolOnKeysWithOnePrefixGoesOnWorking(t *testing.T) {
	testenv.Binary(t, "admin")
	r := bare(t, testenv.Options{})
	pool := r.localShards(3)
	enqueue := func(c *testenv.Conn, nth int) {
		for i := range visitors {
			c.Want(fmt.Sprintf("EVAL %s 2 jobs:count:%d jobs:list:%d", visitScript, i, i), fmt.Sprintf("*2 :%d :%d", nth, nth))
		}
	}
	old, file := r.Twemproxy(poolSettings("  hash: md5\n  hash_tag: '{}'\n", pool, "1 s0", "1 s1", "1 s2"))
	enqueue(r.Dial(old.Addr), 1)
	r.Check(old.Kill())
	proxy := r.importPool(file)

	r.cli(2, `such as "jobs:list:\d+" on s\d.*--together PREFIX`, "takeover", "--wait")
	r.cli(0, "done", "takeover", "--together", "jobs:", "--wait")
	proxy.Want("STOKER.SYNC", "+OK")
	enqueue(proxy, 2)

	// The prefix is part of the configuration now.
	r.cli(2, "cannot lose a prefix", "apply", "-f", r.file("version: 1\n"+kvFamilies))
	r.Apply(kvFamilies + "plain_keys: {together: ['jobs:']}")
	holder := r.State().Holder(topology.Target, "jobs:")
	r.Do(move.Request{Kind: move.Remove, Shards: []move.Shard{{ID: holder.ID}}})
	enqueue(proxy, 3)
}

func TestNoSweepDeletesAnOnlyCopyUnasked(t *testing.T) {
	r := bare(t, testenv.Options{})
	pool := []*testenv.Shard{r.GatedShard("s0"), r.GatedShard("s1"), r.GatedShard("s2")}
	proxy := r.importPool("pool:\n  redis: true\n" + poolSettings("", pool, "1 s0", "1 s1", "1 s2"))
	proxy.Want("MSET "+strings.Join(keysOf("login:", 1000), " in ")+" in", "+OK")
	spare := r.misplace(pool, "login:1", "old")
	r.misplace(pool, "only", "1")
	_, err := r.Admin.Submit(r.Ctx(), move.Request{Kind: move.Takeover})
	wantError(t, err, `1 found, such as "only" on s`, "admin locate", "--wipe")
	if spare.Value("login:1") != "old" {
		t.Error("a refused takeover has deleted a key")
	}
	proxy.Want("SET only 2", "+OK")

	// A script writes a stray after the census, and before the sweep.
	var sweeps []*redisgate.Block
	for _, s := range pool {
		sweeps = append(sweeps, s.Gate.Block(redisgate.Is("remove")))
	}
	submitted := r.Submit(move.Request{Kind: move.Takeover})
	sweeps[0].Await(1)
	late := r.misplace(pool, "late", "1")
	for _, sweep := range sweeps {
		sweep.Release()
	}
	r.Wait(submitted)
	if late.Value("late") != "1" || r.copiesOf(pool, "login:1") != 1 || r.copiesOf(pool, "only") != 1 {
		t.Fatal("the takeover must delete the spare copies, and no other")
	}
	proxy.Want("MGET login:1 only", "*2 $2 in $1 2")

	r.Do(remove(late))
	if late.Value("late") != "1" || late.Keys() != 1 {
		t.Errorf("a move must leave the only copy, and has left %q", late.Redis.Keys(r.Ctx(), "*").Val())
	}
}

func TestARingGetsItsTagAfterTheTakeoverAndKeepsTheCopiesThatWereRead(t *testing.T) {
	r := bare(t, testenv.Options{})
	pool := r.localShards(3)
	proxy := r.importPool("pool:\n  redis: true\n" + poolSettings("", pool, "1 s0", "1 s1", "1 s2"))
	r.Do(move.Request{Kind: move.Takeover})

	keys := keysOf("{cart}:", 30)
	for _, key := range keys {
		for _, s := range pool {
			r.Check(s.Redis.Set(r.Ctx(), key, "rival", 0).Err())
		}
		proxy.Want("SET "+key+" read", "+OK")
	}
	r.misplace(pool, "only", "1")
	_, err := r.Admin.Submit(r.Ctx(), tagTakeover)
	wantError(t, err, `"only"`, "--wipe")

	r.Do(wipe(tagTakeover))
	proxy.Want("STOKER.SYNC", "+OK")
	for _, key := range keys {
		proxy.Want("GET "+key, "$4 read")
	}
	if copies := r.copiesOf(pool, "{cart}:*") + r.copiesOf(pool, "only"); copies != len(keys) {
		t.Errorf("%d keys have %d copies", len(keys), copies)
	}
}

func TestRuleRehomeFirst(t *testing.T) {
	r := bare(t, testenv.Options{})
	pool := []*testenv.Shard{r.GatedShard("s0"), r.GatedShard("s1"), r.GatedShard("s2")}
	proxy := r.importPool("pool:\n  redis: true\n" + poolSettings("", pool, "1 s0", "1 s1", "1 s2"))
	state := r.State()
	key := "{user:1}:hits"
	for state.Holder(topology.Target, key) == state.Holder(topology.Target, "user:1") {
		key += "x"
	}
	proxy.Want("SET "+key+" 10", "+OK", "SET login in", "+OK")

	var arrival *redisgate.Block
	for _, s := range pool {
		if s.ID == state.Holder(topology.Target, "user:1").ID {
			arrival = s.Gate.Block(redisgate.Is("rehome"))
		}
	}
	submitted := r.Submit(tagTakeover)
	arrival.Await(1)
	want := "$2 10"
	if reply := proxy.Do("INCR " + key); strings.HasPrefix(reply, ":") {
		want = "$2 11"
	}
	proxy.Want("GET login", "$2 in", "FLUSHDB", "-…is carrying keys…", "SCAN 0", "-…is carrying keys…")
	_, err := r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Rollback, Move: submitted.ID})
	wantError(t, err, "cannot be stopped")

	arrival.Release()
	r.Wait(submitted)
	proxy.Want("STOKER.SYNC", "…", "GET "+key, want)
}

func TestTheFirstFormatRefusesAPoolThatItsProcessesCannotRead(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Run(stack.Admin)
	r.Exec(r.Control.SQL(`UPDATE stoker.configs SET body = '{"format": 1}'`))
	r.Check(r.Control.Change(r.Ctx(), func(tx control.Conn, state *deployment.State) error {
		_, err := tx.Publish(r.Ctx(), state) // the stored format counts from the first epoch on
		return err
	}))
	pool := r.localShards(1)
	importing := func(settings string) error {
		_, err := r.Admin.Import(r.Ctx(), configure.Import{File: []byte("pool:\n  redis: true\n" + poolSettings(settings, pool, "1"))})
		return err
	}

	wantError(t, importing("  hash: crc16\n"), "admin upgrade")
	wantError(t, importing("  distribution: modula\n"), "admin upgrade")
	r.Check(importing("  hash: md5\n"))
	_, err := r.Admin.Submit(r.Ctx(), tagTakeover)
	wantError(t, err, "admin upgrade")
	r.Do(move.Request{Kind: move.Takeover})
}
