// Package hotkeys keeps the table of keys that are worth warming.
package hotkeys

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// interval and batchKeys cap a client's writes at 5,000 keys a second, and fleetRate caps those of all clients.
	interval  = 500 * time.Millisecond
	batchKeys = 2500
	fleetRate = 20_000
	// leastBatch keeps many clients from making many small writes.
	leastBatch   = 200
	longestPause = 30 * time.Second

	maxPending  = 50_000
	maxKeyBytes = 1024 // well within what a B-tree can index
	hitSample   = 128
)

// Share returns how many keys a client may write, and how often, by its Backlog and the sum of all clients'.
func Share(own, all int) (keys int, every time.Duration) {
	if all <= fleetRate/int(time.Second/interval) {
		return batchKeys, interval
	}
	perSecond := fleetRate * float64(max(own, 1)) / float64(all)
	keys = min(max(int(perSecond*interval.Seconds()), leastBatch), batchKeys)
	return keys, min(max(interval, time.Duration(float64(keys)/perSecond*float64(time.Second))), longestPause)
}

// Recorder counts reads in memory until Flush. It is safe for concurrent use.
// What does not fit is dropped, which costs at most a miss after a move.
type Recorder struct {
	mu      sync.Mutex
	pending map[string]int32
	backlog atomic.Int32
}

// Backlog returns how many keys the last Flush would have written with no other client about.
func (r *Recorder) Backlog() int { return int(r.backlog.Load()) }

// Fill counts a miss. Every one counts: a sample would leave out the many keys
// that are each read rarely, and together make most of a miss storm.
func (r *Recorder) Fill(key string) { r.add(key, 1) }

// Hit counts a sample of hits, to rank the keys. draw is a random number.
func (r *Recorder) Hit(key string, draw uint16) {
	if draw%hitSample == 0 {
		r.add(key, hitSample)
	}
}

func (r *Recorder) add(key string, reads int32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]int32{}
	}
	if n := r.pending[key]; len(key) <= maxKeyBytes && n < 1<<30 && (n > 0 || len(r.pending) < maxPending) {
		r.pending[key] = n + reads
	}
}

// take returns its Share of the keys, and first those that have been filled: a hit only ranks a key that is known.
func (r *Recorder) take(all int) map[string]int32 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog.Store(int32(min(len(r.pending), batchKeys)))
	n, _ := Share(r.Backlog(), all)
	batch := make(map[string]int32, min(len(r.pending), n))
	for _, fillsOnly := range []bool{true, false} {
		for key, reads := range r.pending {
			if len(batch) == n {
				return batch
			}
			if !fillsOnly || reads%hitSample != 0 {
				batch[key] = reads
				delete(r.pending, key)
			}
		}
	}
	return batch
}

// Save writes one batch to a table that should hold at most limit keys. all is as for Share.
func (r *Recorder) Save(ctx context.Context, db *control.DB, layout *ring.Ring, all, limit int) error {
	batch := r.take(all)
	if len(batch) == 0 || limit == 0 {
		return nil
	}
	keys := slices.Sorted(maps.Keys(batch)) // all clients lock rows in one order
	positions, reads := make([]int64, len(keys)), make([]int32, len(keys))
	for i, key := range keys {
		positions[i], reads[i] = int64(layout.Position(key)), batch[key]
	}
	// Prune keeps the limit. The last condition is for when no controller runs.
	_, err := db.Write(ctx, `
		INSERT INTO stoker.hot_keys AS h
		SELECT key, position, ln(reads) / ln(2) + extract(epoch FROM now())::float8 / 3600
		FROM unnest($1::text[], $2::bigint[], $3::int[]) AS u (key, position, reads)
		WHERE (SELECT reltuples FROM pg_class WHERE oid = 'stoker.hot_keys'::regclass) < 2 * $4::bigint + 100000
		ON CONFLICT (key) DO UPDATE SET score = greatest(h.score, excluded.score)
			+ ln(1 + power(2, -least(abs(h.score - excluded.score), 50))) / ln(2)`,
		keys, positions, reads, limit)
	return err
}
