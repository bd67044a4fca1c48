//go:build long

package test

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	lossRate    = 10_000
	lossSeconds = 30
	lossStart   = 2_500_000
	readersCap  = 10
	warmupCap   = 5
)

// The trace is by headissue GmbH, Jens Wilke (CC BY 4.0).
func TestLongLosingAShard(t *testing.T) {
	trace, err := workload.ReadTrace(testserver.Data(t, "traces/orm-busy.trace.xz"))
	testenv.Check(t, err)
	extra := map[bool]int64{}
	for _, warm := range []bool{false, true} {
		t.Run(fmt.Sprint("warm-up ", warm), func(t *testing.T) { extra[warm] = loseAShard(t, trace, warm) })
	}
	if extra[false] < 1000 || 3*extra[true] > extra[false] {
		t.Errorf("%d extra reads with warm-up and %d without: want at most a third", extra[true], extra[false])
	}
}

// loseAShard returns the readers' extra database reads in the 30 s after one of four shards is forced out.
func loseAShard(t *testing.T, trace workload.Trace, warm bool) int64 {
	r := rig{testenv.New(t, testenv.Options{RedisTimeout: time.Second})}
	r.Check(workload.Stock(r.Ctx(), r.DB, trace.IDs()))
	s := r.shards(4)
	r.setUp("SELECT", fmt.Sprintf("warmup: {prefill: %v}\nfamilies: [{name: event, key: 'event:<id>', table: events, ttl: 1h}]", warm), s...)
	r.Env.DatabaseURL += "&application_name=readers"
	c := r.Client(cache.WithL1Size(0))
	for part := range slices.Chunk(trace[:lossStart], 100_000) {
		r.readAll(c, part.Keys())
	}

	var (
		next, failed, readersMost, warmupMost atomic.Int64
		readers                               sync.WaitGroup
		done                                  atomic.Bool
	)
	next.Store(lossStart)
	pace := rate.NewLimiter(lossRate, lossRate/20)
	for range 64 {
		readers.Go(func() {
			for !done.Load() && pace.Wait(t.Context()) == nil {
				if _, err := c.Get(t.Context(), workload.EventKey(int64(trace[next.Add(1)-1]))); err != nil {
					failed.Add(1)
				}
			}
		})
	}
	readers.Go(func() {
		for !done.Load() && loop.Sleep(t.Context(), 10*time.Millisecond) {
			// A reader's connection counts if its last query was a load, and a worker's while it runs one.
			var conns, queries int64
			err := r.Control.QueryRow(t.Context(), `
				SELECT (SELECT count(*) FROM pg_stat_activity WHERE application_name = 'readers' AND query LIKE '%stoker position%' AND pid <> pg_backend_pid()),
					(SELECT count(*) FROM pg_stat_activity WHERE application_name = 'stoker' AND state = 'active' AND query LIKE 'SELECT key.%')`).Scan(&conns, &queries)
			if err != nil {
				t.Error(err)
			}
			readersMost.Store(max(readersMost.Load(), conns))
			warmupMost.Store(max(warmupMost.Load(), queries))
		}
	})
	defer readers.Wait()
	defer done.Store(true)

	loop.Sleep(t.Context(), 2*time.Second)
	before, killed := c.Stats(), time.Now()
	r.Check(s[3].Server.Kill())
	for c.Stats().Epoch == before.Epoch {
		if !loop.Sleep(t.Context(), time.Millisecond) || time.Since(killed) > testenv.Patience {
			t.Fatal("the shard was not forced out")
		}
	}
	from, forced, dead := next.Load(), c.Stats(), time.Since(killed)
	loop.Sleep(t.Context(), lossSeconds*time.Second)
	to, loaded := next.Load(), int64(c.Stats().LoadedKeys-forced.LoadedKeys)

	// With no loss, only keys that have never been read before reach Postgres.
	seen, usual := map[uint32]bool{}, int64(0)
	for i, id := range trace[:to] {
		if !seen[id] && int64(i) >= from {
			usual++
		}
		seen[id] = true
	}
	t.Logf("forced out after %.1f s, in which readers made %d database reads", dead.Seconds(), forced.LoadedKeys-before.LoadedKeys)
	t.Logf("then %d reads in %d s made %d database reads, %d more than usual; the warm-up made %.0f of its own; %d reads failed",
		to-from, lossSeconds, loaded, loaded-usual, r.Count("stoker_warmup_loaded_keys_total"), failed.Load())
	t.Logf("at most %d of the readers' connections loaded, and %d warm-up queries ran at once", readersMost.Load(), warmupMost.Load())
	if failed.Load() > 0 || readersMost.Load() > readersCap || readersMost.Load() == 0 || warmupMost.Load() > warmupCap || to-from < lossRate*lossSeconds*95/100 {
		t.Error("want no failed read, Postgres within the caps, and the rate kept")
	}
	return loaded - usual
}
