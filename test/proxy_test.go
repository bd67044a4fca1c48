package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

// proxied returns a rig with the kv families on n gated shards, and a proxy's address.
func proxied(t *testing.T, n int, o testenv.Options) (rig, []*testenv.Shard, string) {
	t.Helper()
	r := bare(t, o)
	var all []*testenv.Shard
	for i := range n {
		all = append(all, r.GatedShard(fmt.Sprint("s", i)))
	}
	r.setUp(kvTable, "failover: {after: 0}"+kvFamilies, all...)
	return r, all, r.Proxy()
}

// keyOn returns a plain key that s serves.
func (r rig) keyOn(s *testenv.Shard, prefix string) string {
	for state, i := r.State(), 0; ; i++ {
		if key := fmt.Sprint(prefix, i); state.Target.Ring.Owner(key) == s.ID {
			return key
		}
	}
}

func TestTheProxysProtocol(t *testing.T) {
	r, shards, addr := proxied(t, 3, testenv.Options{})
	c := r.Dial(addr)
	c.Want("PING", "+PONG", "ECHO a", "$1 a", "SELECT 0", "+OK", "SELECT 16", "-ERR DB index…", "GET a", "$-1",
		"NOSUCH\r\n+x a", "-ERR unknown command 'NOSUCH  +x'…", "BLPOP a 0", "-ERR unknown command…", "SWAPDB 0 1", "-ERR unknown command…",
		"CLIENT SETNAME me", "+OK", "CLIENT GETNAME", "$2 me", "CLIENT MAINT_NOTIFICATIONS ON", "-ERR unknown subcommand…", "INFO persistence", "$… loading:0 ",
		"HELLO 4", "-NOPROTO…", "HELLO 3", "%7 …proto :3…", "GET a", "_", "GET kv:2000", "_", "HSET h f v", ":1", "HGETALL h", "%1 $1 f $1 v",
		"RESET", "+RESET", "HGETALL h", "*2 $1 f $1 v", "MOVE h 16", "-ERR DB index…", "LOLWUT", "$…Stoker…")
	c.SendRaw("set a 'b c'\r\n\r\nget a\n")
	c.Expect("+OK", "$3 b c")

	a, b := r.keyOn(shards[0], "a"), r.keyOn(shards[1], "b")
	c.Want("MSET "+a+" 1 "+b+" 2", "+OK", "MGET "+b+" kv:1 none "+a, "*4 $1 2 $3 old $-1 $1 1", "EXISTS "+a+" "+a+" kv:1 kv:2000", ":3",
		"MSETNX "+a+" 3 "+b+" 4", "-CROSSSLOT…", "GET "+a, "$1 1", "DEL "+a+" "+b+" none", ":2")

	for _, command := range []string{"DEL a stoker:shard", "HGETALL stoker:shard", "EVAL x 1 stoker:shard", "RENAME {stoker:shard} stoker:shard"} {
		c.Want(command, "-ERR …Stoker's own…")
	}
	for _, script := range []string{
		"return\tredis.call('DEL','stoker:shard')", "return\tredis.pcall('FLUSHALL')", "return\tredis.call('PUBLISH','stoker:feed','x')", "return\tredis.call('KEYS','*')",
		"KEYS[1]='stoker:shard'\treturn\tredis.call('DEL',KEYS[1])", "return\t_G.redis.call('FLUSHALL')", "return\tloadstring('return\\tredis')().call('FLUSHALL')",
		"return\tgetfenv(0).redis.call('FLUSHALL')", "return\tredis.call('SORT',KEYS[1],'GET','stoker:*')", "return\tredis.call('SET','kv:1','planted')",
	} {
		c.Want("EVAL "+script+" 1 h", "-ERR…")
	}
	c.Want("EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0", "-NOSCRIPT…", "SCRIPT LOAD return\t1", "$40 …", "GET kv:1", "$3 old",
		"EVAL #!lua\nreturn\tredis.call('HGET',KEYS[1],ARGV[1]) 1 h f", "$1 v", "EVAL \n\nerror('x') 0", "-ERR user_script:3:…")

	c.Want("EVAL error(string.rep('x',200000)) 0", "-ERR user_script:1: xxx…", "EVAL return(redis.call('GET')) 0", "-ERR …",
		"EVAL return(redis.call('DBSIZE')) 0", "-ERR a script cannot call…",
		"SCRIPT LOAD "+strings.Repeat("x", 2<<20), "-ERR a script may have at most…", "EXISTS h", ":1")
	r.Exec(`UPDATE kv SET value = repeat('x', 1000000) WHERE id = 999`)
	c.Want("STOKER.SYNC", "+OK", "EXISTS kv:999", ":1", "MGET"+strings.Repeat(" kv:999", 10_000), "-ERR …at most 128 MiB…")

	// A client may send all of a long pipeline before it reads.
	var pairs []string
	for i := range 10_000 {
		pairs = append(pairs, fmt.Sprint("SET p", i%7, " ", i), fmt.Sprint("GET p", i%7))
	}
	c.Send(pairs...)
	for i := range 10_000 {
		if set, get := c.Next(), c.Next(); set != "+OK" || !strings.HasSuffix(get, fmt.Sprint(" ", i)) {
			t.Fatalf("pair %d gave %q and %q", i, set, get)
		}
	}
	c.Want("QUIT", "+OK")
	c.Expect("(EOF)")

	for text, want := range map[string]string{
		"PING\r\n*2\r\n$3\r\nGET\r\n$100000000\r\n": "-ERR Protocol error: a request may have at most 33554432 bytes",
		"PING\r\n*9999999\r\n":                      "-ERR Protocol error: …arguments",
		"PING\r\nPOST / HTTP/1.1\r\nDEL h\r\n":      "(EOF)",
	} {
		c = r.Dial(addr)
		c.SendRaw(text)
		c.Expect("+PONG", want, "(EOF)")
	}

	r.Env.ProxyPassword, r.Env.ProxyClients = "secret", 2
	addr = r.Proxy()
	r.Dial(addr).Want("GET h", "-NOAUTH…", "HELLO 3", "-NOAUTH…", "AUTH wrong", "-WRONGPASS…", "AUTH other secret", "-WRONGPASS…", "AUTH secret", "+OK", "EXISTS h", ":1",
		"RESET", "+RESET", "EXISTS h", "-NOAUTH…", "HELLO 3 AUTH default secret SETNAME x", "%7…")
	c = r.Dial(addr)
	c.Want("PING", "-NOAUTH…")
	r.Dial(addr).Expect("-ERR max number of clients reached", "(EOF)")
	c.SendRaw("*2\r\n$4\r\nAUTH\r\n$20000\r\n")
	c.Expect("-ERR Protocol error: …16384 bytes")

	r.Env.ProxyPassword, r.Env.ProxyListen = "", "0.0.0.0:0"
	open, err := r.Start(stack.Proxy)
	r.Check(err)
	wantError(t, open.Stop(), "STOKER_PROXY_PASSWORD")
	wantError(t, r.Stop(stack.Proxy), "STOKER_PROXY_PASSWORD")
}

func TestTheProxysFamilyKeys(t *testing.T) {
	r, shards, addr := proxied(t, 2, testenv.Options{})
	c, other, library := r.Dial(addr), r.Dial(r.Proxy()), r.Client()
	for _, c := range []*testenv.Conn{c, other} {
		c.Want("STOKER.SYNC", "+OK", "GET near:1", "$3 old", "GET near:01", "$3 old", "GET kv:2000", "$-1", "GET own:1", "$-1")
	}
	c.Want("SET kv:1 x", "-ERR family kv is loaded from Postgres…", "SET own:1 x", "-ERR …`set: false`…", "APPEND kv:1 x", "-ERR …takes only GET…", "MSET a 1 kv:1 x", "-ERR …", "GET a", "$-1")
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	other.Want("STOKER.SYNC", "+OK", "GET near:1", "$3 new")

	// DEL reaches the L1 of other processes.
	r.want(library, "near:2", "old")
	for _, s := range shards {
		r.Check(s.Redis.Del(r.Ctx(), "near:2").Err())
	}
	r.wantHits(library, "near:2", "old")
	c.Want("SET a 1", "+OK", "DEL near:2 a none", ":2")
	r.sync(library)
	if n := r.readAll(library, []string{"near:2"}); n != 1 {
		t.Errorf("after DEL, a read took %d keys from Postgres", n)
	}

	// A key that fits a pattern, but that no row can have, is a plain one.
	c.Want("INCR kv:1:views", ":1")
	r.Check(library.InvalidateFamily(r.Ctx(), "kv"))
	r.Apply(strings.Replace(kvFamilies, "name: kv", "name: renamed", 1))
	c.Want("STOKER.SYNC", "+OK", "INCR kv:1:views", ":2", "GET kv:5", "$3 old")
	r.Apply(strings.Replace(kvFamilies, `"kv:<id>"`, `"moved:<id>"`, 1))
	c.Want("STOKER.SYNC", "+OK", "INCR kv:1:views", ":3", "GET kv:5", "$-1")

	r.Apply("proxy: {repeat_after: 2s}" + strings.Replace(kvFamilies, "set: false", "l1: 1h", 1))
	c.Want("STOKER.SYNC", "+OK", "SET own:3 a", "+OK", "GET own:3", "$1 a", "SETEX own:3 999999 b", "+OK", "GET own:3", "$1 b", "SET own:3 c NX", "$-1", "SET own:3 c GET", "-ERR …only EX, PX, EXAT, PXAT and NX…")
	if ttl := max(shards[0].Redis.TTL(r.Ctx(), "own:3").Val(), shards[1].Redis.TTL(r.Ctx(), "own:3").Val()); ttl <= 0 || ttl > 72*time.Minute {
		t.Errorf("a value that was set has %v to live", ttl)
	}
	// The client has read the old row, and stores it after the first clear.
	cleared := 0
	var repeats []*redisgate.Block
	for _, s := range shards {
		repeats = append(repeats, s.Gate.Block(func(c redisgate.Command) bool {
			if redisgate.Is("clear", "own:3")(c) {
				cleared++
				return cleared > 1
			}
			return false
		}))
	}
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 3`)
	c.Want("STOKER.SYNC", "+OK", "GET own:3", "$-1", "SET own:3 old", "+OK", "GET own:3", "$3 old")
	for _, h := range repeats {
		h.Release()
	}
	r.Await("the repeat to clear the late value", func() bool { return c.Do("GET own:3") == "$-1" })
}

func TestTheProxyWithAFailingShard(t *testing.T) {
	r, shards, addr := proxied(t, 2, testenv.Options{RedisTimeout: 3 * time.Second})
	c, other := r.Dial(addr), r.Dial(addr)
	bad, good := r.keyOn(shards[0], "n"), r.keyOn(shards[1], "n")
	c.Want("GET "+bad, "$-1", "SET "+good+" "+strings.Repeat("x", 1<<20), "+OK")

	// One client waits for a silent shard, and another reads none of its replies.
	lost := shards[0].Gate.BlockReply(redisgate.Is("exec"))
	c.Send("INCR " + bad)
	lost.Await(1)
	r.Dial(addr).Send(strings.Split(strings.Repeat(",GET "+good, 80), ",")[1:]...)
	other.Want("STRLEN "+good, ":1048576")
	c.Expect("-ERR the command may or may not have run…")
	lost.Release()
	c.Want("GET "+bad, "$1 1")

	// A full shard still takes reads and deletes, and refuses only what it must.
	r.Check(shards[0].Redis.ConfigSet(r.Ctx(), "maxmemory", "1").Err())
	c.Want("INCR "+bad, "-OOM…", "GET "+bad, "$1 1", "DEL "+bad, ":1", "GET "+bad, "$-1", "MULTI", "+OK", "INCR "+bad, "+QUEUED", "EXEC", "-EXECABORT …OOM…")
	r.Check(shards[0].Redis.ConfigSet(r.Ctx(), "maxmemory", "0").Err())

	// With drop, a snapshot does not bring a deleted login back.
	r.Apply(dropPlainKeys + "failover: {after: 0}" + kvFamilies)
	c.Want("SET "+bad+" login", "+OK")
	r.Check(shards[0].Redis.Save(r.Ctx()).Err())
	c.Want("DEL "+bad, ":1")
	r.Check(r.Stop(stack.Admin))
	r.Check(shards[0].Server.Kill())
	c.Want("MGET "+good+" "+bad, "-ERR the command has not run: shard s0…", "DEL none "+bad, "-ERR …shard s0…")
	c.Want("MGET "+strings.Join(keysOf("kv:", 9), " "), "*9"+strings.Repeat(" $3 old", 9))
	r.Check(shards[0].Server.Start(r.Ctx()))
	r.Await("the shard to be refused", func() bool {
		reply := c.Do("GET " + bad)
		if reply[0] != '-' {
			t.Fatalf("a restarted shard gave %q", reply)
		}
		return strings.Contains(reply, "not trusted")
	})
	r.Run(stack.Admin)
	r.Await("the shard to be repaired", func() bool { return c.Do("GET "+bad) == "$-1" })
}
