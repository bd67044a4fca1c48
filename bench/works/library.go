package works

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/load"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/pkg/cache"
)

// l1Hits sets a hit in L1 against the bare cache that it is built on.
func l1Hits(bench *lab.Lab) {
	d, keys := cached(bench, 3, "l1: 1h")
	keys = packed(keys[:len(keys)/10])
	client := d.Client()
	bare := otter.Must(&otter.Options[string, []byte]{MaximumSize: 2 * len(keys)})
	for _, key := range keys {
		bare.Set(key, must.Get(client.Get(bench.Ctx, key)))
	}

	before := client.Stats().Hits
	for i, what := range []string{"1 goroutine", "2 goroutines"} {
		goroutines := i + 1
		stoker := timed("Stoker", goroutines, keys, func(key string) bool {
			value, _ := client.Get(bench.Ctx, key)
			return len(value) == load.ValueBytes
		})
		peer := timed("bare otter", goroutines, keys, func(key string) bool {
			value, _ := bare.GetIfPresent(key)
			return len(value) == load.ValueBytes
		})
		bench.Compare(compare.Comparison{
			Title: "A hit in L1, " + what, Label: "Library: hit in L1, " + what, Brief: true,
			Contenders: []compare.Contender{stoker, peer},
		})
	}
	must.Be(client.Stats().Hits == before, "some reads reached Redis")
}

// redisHits sets pkg/cache, with L1 off, against other Redis clients on the same shards.
func redisHits(bench *lab.Lab) {
	d, keys := cached(bench, 3)
	client := d.Client(cache.WithL1Size(0))
	peers := redisPeers{d: d, keys: keys, owner: d.State().Target.Ring.Owner}
	pipeliner := peers.autoPipeliner()
	bench.Compare(compare.Comparison{
		Title: "A hit in Redis through pkg/cache, 1 KB, 64 goroutines", Label: "Library: hit in Redis", Brief: true,
		Contenders: []compare.Contender{
			reading(bench, "Stoker", keys, func(key string) ([]byte, error) { return client.Get(bench.Ctx, key) }),
			bench.Best(peers.ring(8), peers.ring(20), peers.ring(64)),
			bench.Best(peers.rueidis(0, -1), peers.rueidis(20*time.Microsecond, -1), peers.rueidis(0, 1)),
			pipeliner,
		},
	})
	must.Be(client.Stats().Queries == 0, "some reads were misses")
}

// redisPeers makes contenders of other clients. Those that cannot shard borrow Stoker's ring and read its keys.
type redisPeers struct {
	d     *lab.Deployment
	keys  []string
	owner func(key string) (shard string)
}

// ring places keys by its own hash, so it gets copies of them.
func (p redisPeers) ring(pool int) compare.Contender {
	bench := p.d.Lab
	client := p.d.RedisRing(pool)
	own := renamed(p.keys, "rr")
	bench.Put(client, own, load.ValueBytes)
	return reading(bench, fmt.Sprint("go-redis Ring, pool of ", pool), own, func(key string) ([]byte, error) {
		return client.Get(bench.Ctx, key).Bytes()
	})
}

func (p redisPeers) rueidis(delay time.Duration, multiplex int) compare.Contender {
	bench := p.d.Lab
	clients := map[string]rueidis.Client{}
	for id, shard := range p.d.Shards {
		clients[id] = must.Get(rueidis.NewClient(rueidis.ClientOption{
			InitAddress: []string{shard.Options().Addr}, DisableCache: true, AlwaysPipelining: true,
			MaxFlushDelay: delay, PipelineMultiplex: multiplex,
		}))
		bench.CloseLater(clients[id].Close)
	}
	name := fmt.Sprintf("rueidis, flush delay %v, multiplex %d", delay, multiplex)
	return reading(bench, name, p.keys, func(key string) ([]byte, error) {
		c := clients[p.owner(key)]
		return c.Do(bench.Ctx, c.B().Get().Key(key).Build()).AsBytes()
	})
}

func (p redisPeers) autoPipeliner() compare.Contender {
	bench := p.d.Lab
	pipeliners := map[string]*redis.AutoPipeliner{}
	for id, shard := range p.d.Shards {
		pipeliners[id] = must.Get(shard.AutoPipeline())
	}
	return reading(bench, "go-redis AutoPipeliner", p.keys, func(key string) ([]byte, error) {
		return pipeliners[p.owner(key)].Get(bench.Ctx, key).Bytes()
	})
}

// timed makes a contender of a call that does no I/O.
func timed(name string, goroutines int, keys []string, call func(key string) (ok bool)) compare.Contender {
	return compare.Contender{Name: name, Run: func() []compare.Figure {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		began := time.Now()
		calls := spin(goroutines, load.BriefTurn/3, keys, call)
		took := time.Since(began)
		runtime.ReadMemStats(&after)

		// Whole allocations, as `go test -benchmem` counts them.
		allocations := int64(after.Mallocs-before.Mallocs) / calls
		return []compare.Figure{
			compare.Cost("ns/call", float64(took)*float64(goroutines)/float64(calls)),
			compare.Cost("allocations", float64(allocations)),
		}
	}}
}

// reading makes a contender of a read from Redis, which 64 goroutines call.
func reading(bench *lab.Lab, name string, keys []string, get func(key string) ([]byte, error)) compare.Contender {
	return compare.Contender{Name: name, Run: func() []compare.Figure {
		var gets int64
		used := bench.Use(os.Getpid(), func() {
			gets = spin(64, load.BriefTurn, keys, func(key string) bool { return len(must.Get(get(key))) == load.ValueBytes })
		})
		return used.PerRequest("client's", gets)
	}}
}

// spin has goroutines go through keys for some time, and returns how many calls they made.
func spin(goroutines int, length time.Duration, keys []string, call func(key string) (ok bool)) int64 {
	var (
		calls atomic.Int64
		over  atomic.Bool
	)
	timer := time.AfterFunc(length, func() { over.Store(true) })
	defer timer.Stop()

	must.Together(goroutines, func(i int) {
		var made int64
		at := i * len(keys) / goroutines
		for !over.Load() {
			if !call(keys[at]) {
				must.Succeed(fmt.Errorf("the call for %s has failed", keys[at]))
			}
			made++
			at++
			if at == len(keys) {
				at = 0
			}
		}
		calls.Add(made)
	})
	return calls.Load()
}
