package capture

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// batchBytes bounds a batch, and so the memory that a transaction of any size takes.
const batchBytes = 2 << 20

type transaction struct {
	xid    uint32 // 0 if it is not known
	lsn    uint64 // of its commit
	time   time.Time
	marker bool // it has a note
}

// batch is the work of one round of writes to Kafka. It may end inside a transaction.
type batch struct {
	xids    []uint32
	keys    map[string][]string // by family
	lookups map[target][][]cell
	flushes []invalidation.Flush
	bytes   int

	oldest time.Time // the first commit with keys or flushes
	newest uint64    // the last such commit
	// progress has the last complete transaction with a note, and a position before
	// which every transaction is in this batch or an earlier one.
	progress
}

// queue passes batches from the decoder to the sender. A batch is whatever has
// come while the last one was being sent, so there is no timer.
type queue struct {
	mu    sync.Mutex
	batch *batch
	ready chan struct{}
	taken flight.Signal
}

func newQueue() *queue { return &queue{batch: newBatch(), ready: make(chan struct{}, 1)} }

func newBatch() *batch { return &batch{keys: map[string][]string{}, lookups: map[target][][]cell{}} }

func (b *batch) cover(tx *transaction) {
	if b.oldest.IsZero() {
		b.oldest = tx.time
	}
	if n := len(b.xids); tx.xid != 0 && (n == 0 || b.xids[n-1] != tx.xid) {
		b.xids = append(b.xids, tx.xid)
	}
	b.newest = max(b.newest, tx.lsn)
}

func (q *queue) addKey(ctx context.Context, tx *transaction, family, key string) error {
	return q.add(ctx, tx, len(key)+16, func(b *batch) { b.keys[family] = append(b.keys[family], key) })
}

func (q *queue) addLookup(ctx context.Context, tx *transaction, t target, row []cell) error {
	bytes := 24
	for _, c := range row {
		bytes += len(c.text) + 24
	}
	return q.add(ctx, tx, bytes, func(b *batch) { b.lookups[t] = append(b.lookups[t], row) })
}

// add waits while the batch is full.
func (q *queue) add(ctx context.Context, tx *transaction, bytes int, put func(*batch)) error {
	q.mu.Lock()
	b := q.batch
	b.cover(tx)
	put(b)
	b.bytes += bytes
	var taken <-chan struct{}
	if b.bytes >= batchBytes {
		taken = q.taken.Next()
	}
	q.mu.Unlock()
	if taken != nil {
		q.offer()
		select {
		case <-taken:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (q *queue) addFlushes(tx *transaction, flushes ...invalidation.Flush) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, f := range flushes {
		if q.batch.cover(tx); !slices.Contains(q.batch.flushes, f) {
			q.batch.flushes = append(q.batch.flushes, f)
		}
	}
}

func (q *queue) commit(tx *transaction, end uint64) {
	if tx.marker {
		q.mu.Lock()
		q.batch.marker, q.batch.marked = tx, max(q.batch.marked, tx.time.UnixMicro())
		q.mu.Unlock()
	}
	q.reach(end)
}

func (q *queue) reach(lsn uint64) {
	q.mu.Lock()
	q.batch.complete = max(q.batch.complete, lsn)
	q.mu.Unlock()
	q.offer()
}

func (q *queue) offer() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

func (q *queue) take(ctx context.Context) (*batch, error) {
	select {
	case <-q.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.batch
	q.batch = newBatch()
	q.taken.Raise()
	return b, nil
}
