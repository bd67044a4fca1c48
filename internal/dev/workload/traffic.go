package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	readersPerClient = 8
	writers          = 3
	syncInterval     = 50 * time.Millisecond
)

// Cache is what is being checked.
type Cache interface {
	Get(ctx context.Context, key string) ([]byte, error)
	Sync(ctx context.Context) error
}

// Traffic describes a load.
type Traffic struct {
	DB      *pgxpool.Pool
	Clients []Cache
	Items   int
	// Reads and Writes are rates a second, over all clients.
	Reads, Writes int
	Seed          uint64
	// AfterWrite, if not nil, runs after each commit and before the write counts as made.
	AfterWrite func(context.Context, Item)
}

// Counts is what a Run has seen so far.
type Counts struct {
	Reads, FailedReads, Writes, FailedWrites, Syncs, FailedSyncs int64
	// Checked counts the reads of items that had been written before a Sync, and
	// Stale those of them that gave an older version.
	Checked, Stale int64
	// Last describes the last stale read, the last that failed, the last failed write and the last failed Sync.
	Last [4]string
}

// Run is traffic in progress.
type Run struct {
	Traffic
	views []*view
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu     sync.Mutex
	counts Counts
}

// view is what one client has been promised.
type view struct {
	Cache
	// floors has, for each item, the last version committed before a Sync that has returned.
	floors []atomic.Int64

	mu       sync.Mutex
	unsynced map[Item]int64
}

// Start begins the traffic, which goes on until Stop or the end of ctx.
func (t Traffic) Start(ctx context.Context) *Run {
	run := &Run{Traffic: t}
	ctx, run.stop = context.WithCancel(ctx)
	for _, c := range t.Clients {
		run.views = append(run.views, &view{Cache: c, floors: make([]atomic.Int64, t.Items), unsynced: map[Item]int64{}})
	}

	// repeat has n goroutines act on items, of which a few are popular, as often as pace allows them together.
	seeds := rand.New(rand.NewPCG(t.Seed, 0))
	repeat := func(n int, pace *rate.Limiter, act func(Item)) {
		for range n {
			own := rand.New(rand.NewPCG(seeds.Uint64(), 0))
			popular := rand.NewZipf(own, 1.01, 20, uint64(t.Items-1))
			run.tasks.Go(func() {
				for pace.Wait(ctx) == nil {
					act(Item(popular.Uint64()))
				}
			})
		}
	}

	reads := rate.NewLimiter(rate.Limit(t.Reads), 1+t.Reads/20)
	for _, v := range run.views {
		repeat(readersPerClient, reads, func(i Item) { run.read(ctx, v, i) })
		run.tasks.Go(func() {
			for loop.Sleep(ctx, syncInterval) {
				run.sync(ctx, v)
			}
		})
	}
	if t.Writes > 0 {
		repeat(writers, rate.NewLimiter(rate.Limit(t.Writes), 1+t.Writes/20), func(i Item) { run.write(ctx, i) })
	}
	return run
}

// Stop ends the traffic and returns the final counts.
func (r *Run) Stop() Counts {
	r.stop()
	r.tasks.Wait()
	return r.Counts()
}

// Counts returns the counts so far.
func (r *Run) Counts() Counts {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts
}

// count records an outcome, unless it is a failure that the end of the run caused.
func (r *Run) count(ctx context.Context, err error, succeeded, failed *int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		*succeeded++
	} else if ctx.Err() == nil {
		*failed++
		inOrderOfLast := []*int64{&r.counts.Stale, &r.counts.FailedReads, &r.counts.FailedWrites, &r.counts.FailedSyncs}
		kind := slices.Index(inOrderOfLast, failed)
		r.counts.Last[kind] = time.Now().Format("15:04:05.000 ") + err.Error()
	}
}

// readVersion returns the version of an item that a cache gives.
func readVersion(ctx context.Context, c Cache, i Item) (int64, error) {
	value, err := c.Get(ctx, i.Key())
	if err != nil {
		return 0, err
	}
	return i.Version(value)
}

// read checks one read. It takes the floor first: a Sync that returns during the read promises that read nothing.
func (r *Run) read(ctx context.Context, v *view, i Item) {
	floor := v.floors[i].Load()
	version, err := readVersion(ctx, v, i)
	r.count(ctx, err, &r.counts.Reads, &r.counts.FailedReads)
	if err != nil || floor == 0 {
		return
	}
	r.count(ctx, nil, &r.counts.Checked, nil)
	if version < floor {
		stale := fmt.Errorf("stale: %s gave version %d after a Sync that followed version %d", i.Key(), version, floor)
		r.count(context.WithoutCancel(ctx), stale, nil, &r.counts.Stale)
	}
}

func (r *Run) write(ctx context.Context, i Item) {
	// The mix stays the same when a busy machine slows the readers.
	soFar := r.Counts()
	aheadOfReads := soFar.Writes*int64(r.Reads) > (soFar.Reads+soFar.FailedReads)*int64(r.Writes)
	if aheadOfReads {
		return
	}
	version, err := i.Write(ctx, r.DB)
	r.count(ctx, err, &r.counts.Writes, &r.counts.FailedWrites)
	if err != nil {
		return
	}
	if r.AfterWrite != nil {
		r.AfterWrite(context.WithoutCancel(ctx), i)
	}
	for _, v := range r.views {
		v.remember(map[Item]int64{i: version})
	}
}

// remember keeps committed versions for the next Sync to promise.
func (v *view) remember(versions map[Item]int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for i, version := range versions {
		v.unsynced[i] = max(v.unsynced[i], version)
	}
}

// sync raises the floors to the versions that were committed before the Sync began. If it fails, they wait for the next.
func (r *Run) sync(ctx context.Context, v *view) {
	v.mu.Lock()
	before := v.unsynced
	v.unsynced = map[Item]int64{}
	v.mu.Unlock()
	err := v.Sync(ctx)
	r.count(ctx, err, &r.counts.Syncs, &r.counts.FailedSyncs)
	if err != nil {
		v.remember(before)
		return
	}
	for i, version := range before {
		v.floors[i].Store(max(v.floors[i].Load(), version))
	}
}
