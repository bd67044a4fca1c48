package test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

func TestCountersThroughTwoProxiesSurviveAResize(t *testing.T) {
	const counters, pipeline = 10_000, 50
	r := bare(t, testenv.Options{})
	s := r.shards(4)
	r.setUp(kvTable, "warmup: {copy: false}"+kvFamilies, s[:3]...)
	proxies := []string{r.Proxy(), r.Proxy()}
	c := r.Dial(proxies[0])
	for i := range 40 {
		c.Want(fmt.Sprint("HSET login:", i, " user ", i), ":1", fmt.Sprint("EXPIRE login:", i, " 1000"), ":1", fmt.Sprint("ZADD ranks:", i, " 1.5 a"), ":1")
	}

	var (
		made    [counters]atomic.Int64
		total   atomic.Int64
		clients sync.WaitGroup
	)
	ctx, stop := context.WithCancel(r.T.Context())
	defer clients.Wait()
	defer stop()
	for n := range 4 {
		client := redis.NewClient(&redis.Options{Addr: proxies[n%2], Protocol: 2 + n/2, MaxRetries: -1, ReadTimeout: testenv.Patience})
		rnd := rand.New(rand.NewPCG(uint64(n), 0))
		clients.Go(func() {
			defer func() { _ = client.Close() }()
			for next := n * counters / 4; ctx.Err() == nil; total.Add(pipeline) {
				pipe := client.Pipeline()
				for j := range pipeline {
					i := rnd.IntN(20) // all clients meet on these
					if j%5 > 0 {
						i, next = next%counters, next+1
					}
					made[i].Add(1)
					pipe.Incr(context.Background(), fmt.Sprint("count:", i))
				}
				if _, err := pipe.Exec(context.Background()); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	r.Await("every counter to exist", func() bool { return total.Load() > 2*counters || t.Failed() })
	before := total.Load()
	r.Do(add(s[3]))
	r.Do(remove(s[0]))
	r.Do(remove(s[3]))
	stop()
	clients.Wait()
	t.Logf("%d increments, %d of them during the three moves", total.Load(), total.Load()-before)

	for i := range made {
		c.Send(fmt.Sprint("INCRBY count:", i, " 0"))
	}
	for i := range made {
		c.Expect(fmt.Sprint(":", made[i].Load()))
	}
	for i := range 40 {
		c.Want(fmt.Sprint("HGET login:", i, " user"), fmt.Sprint("$… ", i), fmt.Sprint("TTL login:", i), ":9…", fmt.Sprint("TTL ranks:", i), ":-1", fmt.Sprint("ZSCORE ranks:", i, " a"), "$3 1.5")
	}
	if s[0].Keys()+s[3].Keys() > 0 || total.Load() == before {
		t.Errorf("the shards that left have %d and %d keys", s[0].Keys(), s[3].Keys())
	}
}

// Each race here is one that the model finds when a rule is taken out.
func TestPlainKeysInAMove(t *testing.T) {
	r := bare(t, testenv.Options{})
	from, to := r.GatedShard("s0"), r.GatedShard("s0")
	r.setUp(kvTable, kvFamilies, from)
	one, two := r.Dial(r.Proxy()), r.Dial(r.Proxy())
	one.Want("MSET login:1 in login:2 in login:3 in n 1 back old", "+OK", "SET far 1 PXAT 9223372036854775807", "+OK")

	// The fence: a write that was sent under the old ring arrives after its key has left.
	late := from.Gate.Block(redisgate.Is("incr", "n"))
	one.Send("INCR n")
	late.Await(1)
	stable := r.State()
	scan := from.Gate.Block(redisgate.Is("scan"))
	m := r.Submit(testenv.Request("replace", to))
	scan.Await(1)
	two.Want("STOKER.SYNC", "+OK", "INCR n", ":2")
	late.Release()
	one.Expect(":3")

	// The ticket: one proxy has dumped a login when the other moves it and deletes it.
	paused := true
	restore := to.Gate.Block(func(c redisgate.Command) bool {
		hold := paused && redisgate.Is("import", "login:1")(c)
		paused = paused && !hold
		return hold
	})
	one.Send("GET login:1")
	restore.Await(1)
	two.Want("DEL login:1", ":1")
	restore.Release()
	one.Expect("$-1")

	// A key can be deleted even if its target is full, and its end may be as far as Redis allows.
	r.Check(to.Redis.ConfigSet(r.Ctx(), "maxmemory", "1").Err())
	two.Want("GET login:3", "-ERR …out of memory")
	two.Want("DEL login:3", ":1")
	r.Check(to.Redis.ConfigSet(r.Ctx(), "maxmemory", "0").Err())
	two.Want("GET login:3", "$-1", "GET far", "$1 1")

	// A process that has slept through the switch can neither read nor write.
	fleet := shards.NewFleet(shards.OptionsOf(r.Env))
	defer fleet.Close()
	for _, c := range []*plainkeys.Call{{Effect: plainkeys.Reads, Request: resp.NewRequest("GET", "back").Raw}, {Effect: plainkeys.Writes, Request: resp.NewRequest("DEL", "back").Raw}} {
		c.Keys, c.Count = []string{"back"}, 1
		fleet.Forward(r.Ctx(), stable.Layout, false, []*plainkeys.Call{c})()
		wantError(t, c.Err, "later ring")
	}

	// A roll-back brings the changes back, and no older value.
	two.Want("SET back new", "+OK")
	_, err := r.Admin.Steer(r.Ctx(), move.Steering{Action: move.Rollback})
	r.Check(err)
	scan.Release()
	r.Wait(m)
	one.Want("MGET login:1 login:2 n back", "*4 $-1 $2 in $1 3 $3 new")
	if from.Value("back") != "new" || to.Keys() > 0 {
		t.Errorf("the first server has %q, and the second %d keys", from.Value("back"), to.Keys())
	}
}

func TestAHotKeyLeavesItsShardAlone(t *testing.T) {
	testenv.Binary(t, "proxy")
	r := bare(t, testenv.Options{})
	s := r.Shard("s0")
	r.setUp(kvTable, kvFamilies+`  - {name: far, key: "far:<id>", table: kv, value: value, l1: never}`, s)
	p := r.Program(stack.Proxy)
	r.Await("the proxy", func() bool { return p.Endpoint.Ready(r.Ctx()) == nil })
	c := r.Dial(p.Addr)
	c.Want("STOKER.SYNC", "+OK")
	fromShard := func() float64 {
		n, err := p.Metric(r.Ctx(), "stoker_reads_total", `source="redis"`)
		r.Check(err)
		return n
	}
	read := func(key string, thousands int) {
		request, replies := string(resp.NewRequest("GET", key).Raw), make([]byte, 1000*len("$3\r\nold\r\n"))
		for range thousands {
			c.SendRaw(strings.Repeat(request, 1000))
			_, err := io.ReadFull(c, replies)
			r.Check(err)
			if string(replies) != strings.Repeat("$3\r\nold\r\n", 1000) {
				t.Fatalf("%s gave %.50q", key, replies)
			}
		}
	}
	r.Await("the key to be found hot", func() bool {
		before := fromShard()
		read("kv:1", 1)
		return fromShard() == before
	})
	monitor := r.Dial(s.Addr)
	monitor.Want("MONITOR", "+OK")
	began := time.Now()
	const seconds = 3
	for i := range 50 * seconds {
		time.Sleep(time.Until(began.Add(time.Duration(i) * 20 * time.Millisecond)))
		read("kv:1", 1)
	}
	took, commands := time.Since(began), 0
	r.Check(s.Redis.Echo(r.Ctx(), "the end").Err())
	for line := ""; !strings.Contains(line, "the end"); {
		line = monitor.Next()
		if line[0] == '(' {
			t.Fatal(line)
		} else if strings.Contains(line, `"kv:1"`) {
			commands++
		}
	}
	t.Logf("%.0f reads a second put %d commands on the shard in %v", 50_000*seconds/took.Seconds(), commands, took.Round(time.Millisecond))
	if commands >= 100*seconds {
		t.Error("want fewer than 100 for each 50,000 reads")
	}

	r.Await("a report", func() bool {
		read("kv:1", 1)
		report, err := r.Admin.HotKeys(r.Ctx())
		r.Check(err)
		return len(report.Hottest) > 0
	})
	r.cli(0, `HOTTEST.*"kv:1" +\d+ +3.*BIGGEST.*"kv:1"`, "hot-keys")
	before := fromShard()
	read("far:1", 10)
	if fromShard()-before < 9000 {
		t.Errorf("of 10000 reads of a family with l1: never, %.0f went to its shard", fromShard()-before)
	}
	before = fromShard()
	read("kv:01", 10)
	if fromShard()-before > 5000 {
		t.Error("another spelling of a hot key is not read from L1")
	}
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	c.Want("STOKER.SYNC", "+OK", "GET kv:1", "$3 new")
}
