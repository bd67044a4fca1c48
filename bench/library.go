package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/stokercache/stoker/pkg/cache"
)

// spin has goroutines go through keys for some time, and returns how many calls they made.
func spin(goroutines int, length time.Duration, keys []string, call func(key string) (ok bool)) int64 {
	var (
		calls atomic.Int64
		over  atomic.Bool
	)
	defer time.AfterFunc(length, func() { over.Store(true) }).Stop()
	together(goroutines, func(i int) {
		n := int64(0)
		for at := i * len(keys) / goroutines; !over.Load(); n++ {
			if !call(keys[at]) {
				check(fmt.Errorf("the call for %s has failed", keys[at]))
			}
			if at++; at == len(keys) {
				at = 0
			}
		}
		calls.Add(n)
	})
	return calls.Load()
}

// packed puts keys side by side in memory. Otherwise fetching one would take longer than the call for it.
func packed(keys []string) []string { return strings.Fields(strings.Join(keys, " ")) }

// timed is for calls that do no I/O.
func (l *lab) timed(name string, goroutines int, keys []string, call func(key string) (ok bool)) contender {
	return contender{name, func() []figure {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		began := time.Now()
		calls := spin(goroutines, briefTurn/3, keys, call)
		took := time.Since(began)
		runtime.ReadMemStats(&after)
		// Whole allocations, as `go test -benchmem` counts them.
		return []figure{cost("ns/call", float64(took)*float64(goroutines)/float64(calls)), cost("allocations", float64(int64(after.Mallocs-before.Mallocs)/calls))}
	}}
}

func (l *lab) reading(name string, keys []string, get func(key string) ([]byte, error)) contender {
	return contender{name, func() []figure {
		var gets int64
		u := l.use(os.Getpid(), func() {
			gets = spin(64, briefTurn, keys, func(key string) bool { return len(must(get(key))) == valueBytes })
		})
		return u.perRequest("client's", gets)
	}}
}

func redisHits(l *lab) {
	d, keys := l.cached(3)
	client, owner := d.client(cache.WithL1Size(0)), d.state().Target.Ring.Owner
	ringWith := func(pool int) contender {
		c, own := d.redisRing(pool), renamed(keys, "rr")
		l.put(c, own, valueBytes)
		return l.reading(fmt.Sprint("go-redis Ring, pool of ", pool), own, func(key string) ([]byte, error) { return c.Get(l.ctx, key).Bytes() })
	}
	// The next two cannot shard, so they borrow Stoker's ring and read its keys.
	rueidisWith := func(delay time.Duration, multiplex int) contender {
		clients := map[string]rueidis.Client{}
		for id, shard := range d.shards {
			clients[id] = must(rueidis.NewClient(rueidis.ClientOption{
				InitAddress: []string{shard.Options().Addr}, DisableCache: true, AlwaysPipelining: true, MaxFlushDelay: delay, PipelineMultiplex: multiplex,
			}))
			l.closeLater(clients[id].Close)
		}
		return l.reading(fmt.Sprintf("rueidis, flush delay %v, multiplex %d", delay, multiplex), keys, func(key string) ([]byte, error) {
			c := clients[owner(key)]
			return c.Do(l.ctx, c.B().Get().Key(key).Build()).AsBytes()
		})
	}
	pipeliners := map[string]*redis.AutoPipeliner{}
	for id, shard := range d.shards {
		pipeliners[id] = must(shard.AutoPipeline())
	}
	l.compare(comparison{title: "A hit in Redis through pkg/cache, 1 KB, 64 goroutines", label: "Library: hit in Redis", brief: true, contenders: []contender{
		l.reading("Stoker", keys, func(key string) ([]byte, error) { return client.Get(l.ctx, key) }),
		l.best(ringWith(8), ringWith(20), ringWith(64)),
		l.best(rueidisWith(0, -1), rueidisWith(20*time.Microsecond, -1), rueidisWith(0, 1)),
		l.reading("go-redis AutoPipeliner", keys, func(key string) ([]byte, error) { return pipeliners[owner(key)].Get(l.ctx, key).Bytes() }),
	}})
	require(client.Stats().Queries == 0, "some reads were misses")
}

// redisRing returns a go-redis Ring over all the deployment's servers. A pool of 0 is its default.
func (d *installation) redisRing(pool int) *redis.Ring {
	addrs := map[string]string{}
	for id, shard := range d.shards {
		addrs[id] = shard.Options().Addr
	}
	c := redis.NewRing(&redis.RingOptions{Addrs: addrs, PoolSize: pool})
	d.later(c.Close)
	return c
}

func l1Hits(l *lab) {
	d, keys := l.cached(3, "l1: 1h")
	keys = packed(keys[:len(keys)/10])
	client, bare := d.client(), otter.Must(&otter.Options[string, []byte]{MaximumSize: 2 * len(keys)})
	for _, key := range keys {
		bare.Set(key, must(client.Get(l.ctx, key)))
	}
	before := client.Stats().Hits
	for _, goroutines := range []int{1, 2} {
		what := []string{1: "1 goroutine", 2: "2 goroutines"}[goroutines]
		l.compare(comparison{title: "A hit in L1, " + what, label: "Library: hit in L1, " + what, brief: true, contenders: []contender{
			l.timed("Stoker", goroutines, keys, func(key string) bool {
				value, _ := client.Get(l.ctx, key)
				return len(value) == valueBytes
			}),
			l.timed("bare otter", goroutines, keys, func(key string) bool {
				value, _ := bare.GetIfPresent(key)
				return len(value) == valueBytes
			}),
		}})
	}
	require(client.Stats().Hits == before, "some reads reached Redis")
}
