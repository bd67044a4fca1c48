package chaos

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	goredis "github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// A calm lasts for calmReads, or readsPerWrite for each write of its round if that is more. The clears that
// an outage has held back land at once, and a calm of fixed length would have nothing but their misses.
const (
	calmReads     = 500
	readsPerWrite = 8
)

// tally is a run's figures.
type tally struct {
	faults               map[string]int
	activeVictims        int
	audited              int
	excused              int       // mishaps of logins
	warmth               []float64 // the share of the items that was cached, after each round that was judged
	calmReads, calmLoads int64
	// Each round adds a sample for each elder, and one for this process, which has the clients.
	goroutines, heap [5][]float64
}

// checkWarmth wants nearly every item cached soon after a round has settled, too soon for the readers to have done that.
// It then fills the rest, so that each round begins warm.
func (w *world) checkWarmth(excused bool) {
	const leastShare, patience = 0.9, 2 * time.Second
	excused = excused || w.Number(`SELECT count(*) FROM stoker.flushes WHERE cold`) > 0 // it has had its warm-up for the minute

	var share float64
	for began := time.Now(); !excused && share < leastShare && time.Since(began) < patience; {
		seen := map[workload.Item]bool{}
		w.cached(func(i workload.Item, _ string, _ []byte) { seen[i] = true })
		share = float64(len(seen)) / items
	}
	if !excused {
		w.tally.warmth = append(w.tally.warmth, share)
	}
	if !excused && share < leastShare {
		w.T.Errorf("%s: only %.0f%% of the items are cached", w.story, 100*share)
	}
	_, err := w.catalog.clients[1].GetMany(w.Ctx(), workload.Keys(items)...)
	w.Check(err)
}

// audit looks for lost invalidations: once a Sync has returned, no shard in the
// ring may hold a version older than the one that Postgres had before it.
func (w *world) audit() {
	committed, err := workload.Versions(w.Ctx(), w.DB)
	w.Check(err)
	w.Check(local.Await(w.T.Context(), w.clients[0].Sync))
	w.cached(func(i workload.Item, shard string, value []byte) {
		if version, err := i.Version(value); err != nil || version < committed[i] {
			w.T.Errorf("%s: a lost invalidation: %s on %s is %q, and Postgres had version %d", w.story, i.Key(), shard, value, committed[i])
		}
	})
}

func (w *world) cached(visit func(i workload.Item, shard string, value []byte)) {
	for _, n := range w.State().Nodes() {
		for _, s := range w.servers(n) {
			pipe := s.Redis.Pipeline()
			for _, key := range workload.Keys(items) {
				pipe.Get(w.T.Context(), key) // one at a time, as a cluster's master has only some
			}
			cmds, _ := pipe.Exec(w.Ctx())
			for i, cmd := range cmds {
				if value, err := cmd.(*goredis.StringCmd).Bytes(); err == nil {
					w.tally.audited++
					visit(workload.Item(i), n.ID, value)
				} else if _, refused := errors.AsType[goredis.Error](err); !refused {
					w.Check(err)
				}
			}
		}
	}
}

// watchCalm measures the hit ratio, and samples the processes.
func (w *world) watchCalm(writes int64) {
	loaded := func() int64 {
		proxied, err := w.elders[3].Metric(w.Ctx(), "stoker_proxy_queries_total")
		w.Check(err)
		return int64(w.clients[0].Stats().LoadedKeys+w.clients[1].Stats().LoadedKeys) + int64(proxied)
	}
	reads, loads := w.traffic.Counts().Reads, loaded()
	w.Await("reads in the calm", func() bool { return w.traffic.Counts().Reads >= reads+max(calmReads, readsPerWrite*writes) })
	w.tally.calmReads, w.tally.calmLoads = w.tally.calmReads+w.traffic.Counts().Reads-reads, w.tally.calmLoads+loaded()-loads

	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	goroutines, heap := [5]float64{4: float64(runtime.NumGoroutine())}, [5]float64{4: float64(memory.HeapAlloc)}
	for i, p := range w.elders {
		var err1, err2 error
		goroutines[i], err1 = p.Metric(w.Ctx(), "go_goroutines")
		heap[i], err2 = p.Metric(w.Ctx(), "go_memstats_heap_alloc_bytes")
		w.Check(err1)
		w.Check(err2)
	}
	for i := range goroutines {
		w.tally.goroutines[i], w.tally.heap[i] = append(w.tally.goroutines[i], goroutines[i]), append(w.tally.heap[i], heap[i]/(1<<20))
	}
}

// finish stops the traffic, compares every cached value with Postgres, and reports.
func (w *world) finish(took time.Duration) {
	counts := w.traffic.Stop()
	w.plain.stop()
	w.catalog.stop()
	w.story = "at the end"
	w.settle()
	w.cached(func(i workload.Item, shard string, value []byte) {
		if want, err := i.Load(w.Ctx(), w.DB); string(value) != string(want) {
			w.T.Errorf("%s on %s is %q, and Postgres has %q (%v)", i.Key(), shard, value, want, err)
		}
	})
	faults := 0
	for n := range maps.Values(w.tally.faults) {
		faults += n
	}
	moves, err := control.Collect(context.Background(), w.Control.Conn, pgx.RowTo[string], `
		SELECT count(*) || ' ' || kind FROM (
			SELECT CASE WHEN request ->> 'automatic' IS NOT NULL THEN 'automatic ' || (request ->> 'kind')
				WHEN request ->> 'force' IS NOT NULL THEN 'asked with force' ELSE 'asked and ' || state END AS kind FROM stoker.moves WHERE id > 1) m
		GROUP BY kind ORDER BY kind`)
	w.Check(err)
	hits := 1 - float64(w.tally.calmLoads)/float64(w.tally.calmReads)
	// A capturer that dies while a shard has long been failing leaves that shard a flush to do.
	debts := w.logged("reason=backlog")
	flushes := 0
	for _, reason := range invalidation.Reasons {
		caused := []invalidation.Reason{invalidation.ReasonConfig, invalidation.ReasonBacklog, invalidation.ReasonSlotGap, invalidation.ReasonRequested}
		if !slices.Contains(caused, reason) {
			flushes += w.logged("family=event reason="+string(reason)) + w.logged("family=tickets-sold reason="+string(reason))
		}
	}
	flushes += w.logged("family=card reason=table_changed")
	w.T.Logf("%v; %d faults, %d of them on the leader or the capturer: %v", took.Round(time.Second), faults, w.tally.activeVictims, w.tally.faults)
	w.T.Logf("moves: %q", moves)
	w.T.Logf("%d reads, %d of them checked against a Sync, %d stale, %d failed; %d commits; %d Syncs, %d failed",
		counts.Reads, counts.Checked, counts.Stale, counts.FailedReads, counts.Writes, counts.Syncs, counts.FailedSyncs)
	w.T.Logf("%d cached values audited; hit ratio between faults %.1f%%; %d flushes, and %d for debts; %d shards emptied, %d caught up", w.tally.audited, 100*hits, flushes, debts,
		w.logged("emptied a shard")+w.logged("new masters"), w.logged("has caught up"))
	w.T.Logf("%d scans and %d reads of logins: %d errors, %d went amiss with a shard that excuses it; %d rescues",
		w.plain.scans.Load(), w.plain.reads.Load(), w.plain.refused.Load(),
		w.tally.excused, w.logged("fetched the plain keys"))
	renewed := w.catalog.clients[0].Stats().Refreshed + w.catalog.clients[1].Stats().Refreshed
	w.T.Logf("%d reads of the catalog compared with Postgres, %d renewals; %d reads with no Sync; warmth judged %d times, %.1f%% at the least",
		w.catalog.compared.Load(), renewed, w.catalog.unsynced.Load(), len(w.tally.warmth), 100*slices.Min(append(w.tally.warmth, 1)))
	if unexcused := w.judgeLogins(); len(unexcused) > 0 {
		w.T.Errorf("logins went amiss with no cause: %.600q", unexcused)
	}
	if w.catalog.compared.Load() == 0 || w.catalog.unsynced.Load() == 0 || took > 5*time.Minute && !w.fixedRing && renewed == 0 {
		w.T.Error("want reads of the catalog, with and without Sync, and renewals")
	}
	if counts.Stale > 0 || w.plain.reads.Load() <= 2*w.plain.refused.Load() || counts.Checked == 0 || hits <= 0.8 || flushes > 0 || w.clients[0].Stats().L1Hits == 0 {
		w.T.Error("want no stale read, a hit ratio above 80% with hits in L1, and no flush that no fault has caused")
	}
	// A run in which little happened proves little. At these rates, 30 minutes have 200 faults and 50 moves.
	done, minutes := w.Number(`SELECT count(*) FROM stoker.moves WHERE id > 1 AND job IS NOT NULL AND request ->> 'automatic' IS NULL`), took.Minutes()
	if w.tally.audited < items || minutes >= 5 && !w.fixedRing && (float64(faults) < 200*minutes/30 || float64(done) < 50*minutes/30 || w.tally.activeVictims == 0 || w.logged("will rejoin") == 0) {
		w.T.Error("want more faults and moves, some of them on the leader or the capturer, and a shard that rejoins")
	}
	w.checkGrowth()
}

// checkGrowth compares the least sample of the last quarter, which a leak would
// raise, with the greatest of the second, by when pools are full.
func (w *world) checkGrowth() {
	quarter := len(w.tally.heap[0]) / 4
	for i := 0; i < len(w.tally.heap) && quarter >= 5; i++ {
		name, report := "the checker and its clients", ""
		if i < len(w.elders) {
			name = filepath.Base(w.elders[i].Path)
		}
		for j, samples := range [][]float64{w.tally.goroutines[i], w.tally.heap[i]} {
			early, late, unit := samples[quarter:2*quarter], samples[len(samples)-quarter:], []string{"goroutines", "MB of heap"}[j]
			report += fmt.Sprintf(" %.0f-%.0f then %.0f-%.0f %s;", slices.Min(early), slices.Max(early), slices.Min(late), slices.Max(late), unit)
			// A leader or a capturer has about 30 more goroutines. A capturer also remembers each commit, up to a bound.
			allowed := []float64{35, 2}
			if name == "invalidator" {
				allowed[1] += min(16, float64(w.traffic.Counts().Writes)*600/(1<<20))
			}
			if slices.Min(late) > 1.1*slices.Max(early)+allowed[j] {
				w.T.Errorf("%s has grown in %s", name, unit)
			}
		}
		w.T.Logf("%s:%s", name, report)
	}
}
