package test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
)

const keepTogether = "failover: {after: 0}\nplain_keys: {together: ['limit:', 'bull:']}" + kvFamilies

func TestTransactionsAndWatches(t *testing.T) {
	r, shards, addr := proxied(t, 2, testenv.Options{})
	c, other := r.Dial(addr), r.Dial(r.Proxy())
	a, b := r.keyOn(shards[0], "a"), r.keyOn(shards[1], "b")
	both := []string{"MULTI", "+OK", "INCR " + a, "+QUEUED", "INCR " + b}
	c.Want(append(both, "+QUEUED", "SELECT 1", "+QUEUED", "INCR "+a, "+QUEUED", "SELECT 0", "+QUEUED", "EXEC", "*5 :1 :1 +OK :1 +OK")...)

	c.Want("WATCH "+a, "+OK")
	other.Want("INCR "+a, ":2")
	c.Want("MULTI", "+OK", "PING", "+QUEUED", "EXEC", "*-1", "WATCH "+a, "+OK", "INCR "+a, ":3", "UNWATCH", "+OK", "MULTI", "+OK", "EXEC", "*0")

	// What a watch cannot cover is refused, and so is the EXEC of a client that does not look.
	c.Want(append([]string{"WATCH " + a, "+OK"}, append(both, "-CROSSSLOT …plain_keys.together", "EXEC", "-EXECABORT…")...)...)
	c.Want("WATCH "+a+" "+b, "-CROSSSLOT…", "MULTI", "+OK", "INCR "+a, "+QUEUED", "EXEC", "-EXECABORT…", "WATCH kv:1", "-ERR …cannot be watched…", "UNWATCH", "+OK",
		"WATCH "+a, "+OK", "MULTI", "+OK", "FLUSHDB", "-ERR …cannot be atomic…", "DISCARD", "+OK", "EVAL return\t1 2 "+a+" "+b, "-CROSSSLOT …plain_keys.together",
		"MGET "+a+" "+b, "*2 $1 3 $1 1", "BLPOP q 0", "-ERR …a Redis of their own", "SUBSCRIBE news", "-ERR …a Redis of their own")

	// Once a part has run, the reply has the errors of the rest in their places.
	r.Check(shards[1].Redis.ConfigSet(r.Ctx(), "maxmemory", "1").Err())
	c.Want(append(both, "+QUEUED", "EXEC", "*2 :4 -OOM…", "RENAME "+a+" "+b, "-…OOM…", "GET "+a, "$1 4")...)
	r.Check(shards[1].Redis.ConfigSet(r.Ctx(), "maxmemory", "0").Err())

	r.Apply("failover: {after: 0}\nproxy: {cross_shard: refuse}" + kvFamilies)
	c.Want("STOKER.SYNC", "+OK", "RENAME "+a+" "+b, "-CROSSSLOT…")
	c.Want(append(both, "-CROSSSLOT…", "EXEC", "-EXECABORT…", "MULTI", "+OK", "GET kv:1", "+QUEUED", "INCR "+a, "+QUEUED", "EXEC", "*2 $3 old :5")...)
}

func TestWatchedCountersLoseNothingInAResize(t *testing.T) {
	r, shards, addr := proxied(t, 2, testenv.Options{RedisTimeout: testenv.Patience})
	clients := []*redis.Client{r.goRedis(addr), r.goRedis(r.Proxy())}
	const counters = 8
	moved := make(chan struct{})
	made := make([]int, 4)
	var workers sync.WaitGroup
	for worker := range made {
		workers.Go(func() {
			for i := 0; ; i++ {
				select {
				case <-moved:
					return
				default:
				}
				key := fmt.Sprint("n:", i%counters)
				err := clients[worker%2].Watch(r.Ctx(), func(tx *redis.Tx) error {
					n, _ := tx.Get(r.Ctx(), key).Int() // 0 at first
					_, err := tx.TxPipelined(r.Ctx(), func(p redis.Pipeliner) error { return p.Set(r.Ctx(), key, n+1, 0).Err() })
					return err
				}, key)
				if err == nil {
					made[worker]++
				} else if err != redis.TxFailedErr { //nolint:errorlint // go-redis gives it as it is
					t.Error(err)
					return
				}
			}
		})
	}
	r.Do(add(r.Shard("s2")))
	r.Do(remove(shards[0]))
	close(moved)
	workers.Wait()

	missing := made[0] + made[1] + made[2] + made[3]
	for i := range counters {
		n, _ := clients[0].Get(r.Ctx(), fmt.Sprint("n:", i)).Int()
		missing -= n
	}
	if missing != 0 || made[0] == 0 {
		t.Errorf("%d of the increments %v are missing", missing, made)
	}
}

func TestRuleRetryTheRest(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	c := r.Dial(addr)
	stays, moves := r.keyOn(shards[0], "a"), r.keyOn(shards[1], "b")
	c.Want("MSET "+stays+" 0 "+moves+" 0", "+OK")

	late := shards[1].Gate.Block(redisgate.Is("incr", moves))
	c.Send("MULTI", "INCR "+stays, "INCR "+moves, "EXEC")
	late.Await(1)
	r.Await("the first part to run", func() bool { return shards[0].Value(stays) == "1" })
	r.Do(remove(shards[1]))
	late.Release()
	c.Expect("+OK", "+QUEUED", "+QUEUED", "*2 :1 :1")
	c.Want("MGET "+stays+" "+moves, "*2 $1 1 $1 1")
}

func TestRuleWatchOneEpoch(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	c, other := r.Dial(addr), r.Dial(addr)
	key := r.keyOn(shards[1], "k")
	c.Want("WATCH "+key, "+OK")

	// The shard never hears of the later ring.
	shards[1].Gate.Block(func(c redisgate.Command) bool { return c.Name == "clear" || c.Name == "shut" || c.Name == "greet" })
	r.Do(force(remove(shards[1])))
	other.Want("STOKER.SYNC", "+OK", "SET "+key+" theirs", "+OK")
	c.Want("MULTI", "+OK", "SET "+key+" mine", "+QUEUED", "EXEC", "*-1")
}

func TestARenameAcrossShardsLosesNoWrite(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	c, other := r.Dial(addr), r.Dial(r.Proxy())
	from, to := r.keyOn(shards[0], "a"), r.keyOn(shards[1], "b")
	c.Want("SET "+from+" 1 EX 1000", "+OK")

	copying := shards[1].Gate.Block(redisgate.Is("eval", to))
	c.Send("RENAME " + from + " " + to)
	copying.Await(1)
	other.Want("INCR "+from, ":2")
	copying.Release()
	c.Expect("+OK")
	c.Want("MGET "+from+" "+to, "*2 $-1 $1 2", "PERSIST "+to, ":1")
	if lent := shards[1].Redis.Keys(r.Ctx(), "stoker:lent*").Val(); len(lent) > 0 {
		t.Errorf("%q are left", lent)
	}
}

func TestRenamesThatCrossLoseNoKeyAndHaveOneWinner(t *testing.T) {
	r, shards, addr := patientProxied(t, 2)
	one, two := r.Dial(addr), r.Dial(r.Proxy())
	a, b := r.keyOn(shards[0], "a"), r.keyOn(shards[1], "b")
	one.Want("SET "+a+" only", "+OK")

	takeA := shards[0].Gate.Block(redisgate.Is("unlink", a))
	takeB := shards[1].Gate.Block(redisgate.Is("unlink", b))
	one.Send("RENAME " + a + " " + b)
	takeA.Await(1)
	two.Send("RENAME " + b + " " + a)
	takeB.Await(1)
	takeA.Release()
	one.Expect("+OK")
	takeB.Release()
	two.Expect("+OK")
	one.Want("GET "+a, "$4 only")

	take := shards[0].Gate.Block(redisgate.Is("unlink", a))
	one.Send("RENAME " + a + " " + b)
	take.Await(1)
	two.Want("RENAME "+a+" {"+a+"}mine", "+OK")
	take.Release()
	one.Expect("-ERR no such key: …a copy…")
}

func TestRuleWholePrefix(t *testing.T) {
	r, shards, addr := patientProxied(t, 1)
	r.Apply(keepTogether)
	c := r.Dial(addr)
	const count = "EVAL return(redis.call('INCR','limit:'..ARGV[1])) 0 7"
	const declared = "EVAL return(redis.call('INCR',KEYS[1]..':more')) 1 bull:q"
	c.Want("STOKER.SYNC", "+OK", count, ":1", declared, ":1", "SELECT 2", "+OK", count, ":1", count, ":2", "SELECT 0", "+OK",
		"EVAL return(redis.call('INCR','limit:1')) 1 bull:q", "-ERR a script may use only…")

	m, release := r.holdDrain(testenv.Request(move.Replace, r.Shard("s0")), shards[0])
	c.Want("STOKER.SYNC", "+OK", count, ":2", declared, ":2", "SELECT 2", "+OK", count, ":3")
	release()
	r.Wait(m)
	c.Want("GET limit:7", "$1 3", "SELECT 0", "+OK", "MGET limit:7 bull:q:more", "*2 $1 2 $1 2")
}

func TestScriptsRunThroughAnyProxy(t *testing.T) {
	r, shards, addr := proxied(t, 2, testenv.Options{})
	one, other := r.Dial(addr), r.Dial(r.Proxy())
	sha := strings.TrimPrefix(one.Do("SCRIPT LOAD return(redis.call('INCR',KEYS[1]))"), "$40 ")
	other.Want("SCRIPT EXISTS "+sha+" nothing", "*2 :1 :0", "EVALSHA "+sha+" 1 n", ":1")

	// In another database a script sees its keys as the client has named them, even where a value is spelled like one.
	one.Want("SELECT 4", "+OK", "EVAL redis.call('RPUSH',KEYS[1],KEYS[1],1)return(redis.call('LMPOP',1,KEYS[1],'LEFT','COUNT',2)) 1 1",
		"*2 $1 1 *2 $1 1 $1 1", "EVALSHA "+sha+" 1 n", ":1", "EVAL return(redis.call('GET','stoker#db0:n')) 0", "-ERR a script may use only…")

	compiled := func() (n int) {
		for _, s := range shards {
			var count int
			_, _ = fmt.Sscan(s.Info("number_of_cached_scripts"), &count)
			n += count
		}
		return n
	}
	for i := range 200 {
		one.Want(fmt.Sprintf("EVAL return\t%d 0", i), fmt.Sprint(":", i))
	}
	before := compiled()
	one.Want("SCRIPT FLUSH", "+OK", "EVALSHA "+sha+" 1 n", "-NOSCRIPT…")
	if after := compiled(); after > before-150 {
		t.Errorf("the shards had %d scripts, and have %d", before, after)
	}
	other.Want("SCRIPT EXISTS "+sha, "*1 :0", "EVALSHA "+sha+" 1 n", "-NOSCRIPT…", "GET kv:1", "$3 old")
}

func TestNamedUsersAndAUnixSocket(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.setUp(kvTable, kvFamilies+appFilled, r.shards(2)...)
	folder, err := os.MkdirTemp("", "proxy") // a test's own folder has too long a name for a socket
	r.Check(err)
	defer func() { _ = os.RemoveAll(folder) }()
	r.Env.ProxySocket = filepath.Join(folder, "socket")
	abandoned, err := net.ListenUnix("unix", &net.UnixAddr{Name: r.Env.ProxySocket})
	r.Check(err)
	abandoned.SetUnlinkOnClose(false)
	r.Check(abandoned.Close())

	r.Env.ProxyUsers = "root r read,write,flush *\nweb w read,write,flush session: page:1\nreport p read kv:\nlogger l write log:"
	addr := r.Proxy()
	root := redis.NewClient(&redis.Options{Network: "unix", Addr: r.Env.ProxySocket, Username: "root", Password: "r"})
	defer func() { _ = root.Close() }()
	r.Check(root.Do(r.Ctx(), "STOKER.SYNC").Err())
	r.setAll(root, []string{"secret", "session:1", "page:1", "page:2"})

	c := r.Dial(addr)
	c.Want("GET kv:1", "-NOAUTH…", "AUTH w", "-WRONGPASS…", "AUTH web r", "-WRONGPASS…", "AUTH web w", "+OK", "CLIENT INFO", "$… user=web …",
		"GET session:1", "$1 v", "GET kv:1", "-NOPERM user web …STOKER_PROXY_USERS…", "MGET session:1 secret", "-NOPERM…", "COPY secret session:2", "-NOPERM…",
		"EVAL return(redis.call('GET','secret')) 1 session:1", "-ERR…", "WATCH secret", "-NOPERM…", "UNWATCH", "+OK",
		"MULTI", "+OK", "DEL secret", "-NOPERM…", "EXEC", "-EXECABORT…", "KEYS *", "*2 $6 page:1 $9 session:1", "FLUSHALL", "+OK", "DBSIZE", ":0",
		"AUTH report p", "+OK", "GET kv:1", "$3 old", "DEL kv:1", "-NOPERM …write…", "FLUSHDB", "-NOPERM …flush…", "SCRIPT FLUSH", "-NOPERM…",
		"AUTH logger l", "+OK", "RPUSH log:1 x", ":1", "LPOP log:1", "-NOPERM…", "SET log:2 x GET", "-NOPERM…", "SCAN 0", "-NOPERM…")
	if left := root.Exists(r.Ctx(), "secret", "page:2").Val(); left != 2 {
		t.Errorf("%d of 2 keys have outlived another user's flush", left)
	}

	// A second proxy does not take the socket of a live one.
	r.Env.ProxyListen = "127.0.0.1:0"
	second, err := r.Start(stack.Proxy)
	r.Check(err)
	r.Await("the second proxy to give up", func() bool { return errors.Is(second.Ready(r.Ctx()), syscall.ECONNREFUSED) })
	wantError(t, second.Stop(), "STOKER_PROXY_SOCKET")
	wantError(t, r.Stop(stack.Proxy), "STOKER_PROXY_SOCKET")
}

func TestAReadyProxyServesTheFirstShardAtOnce(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Run(everyService...)
	c := r.Dial(r.Proxy())
	c.Want("SET a 1", "-ERR …admin shard add…")
	r.Do(add(r.Shard("s0")))
	c.Want("SET a 1", "+OK")
}
