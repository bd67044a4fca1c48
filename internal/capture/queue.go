package capture

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/flight"
)

// batchBytes bounds a batch, and so the memory that a transaction of any size takes.
const batchBytes = 2 << 20

type transaction struct {
	xid    uint32
	lsn    uint64 // of its commit
	time   time.Time
	marker bool // it has a note
}

// batch is the work of one round of writes to Kafka. It may end inside a transaction.
type batch struct {
	xids    []uint32
	keys    map[string][]string // by family
	flushes []control.Flush
	bytes   int

	oldest time.Time    // the first commit with keys or flushes
	newest uint64       // the last such commit
	marker *transaction // the last complete transaction with a note
	marked int64        // the latest time of any such, in microseconds
	// complete is a position before which every transaction is in this batch or an earlier one.
	complete uint64
}

// queue passes batches from the decoder to the sender. A batch is whatever has
// come while the last one was being sent, so there is no timer.
type queue struct {
	mu    sync.Mutex
	batch *batch
	ready chan struct{}
	taken flight.Signal
}

func newQueue() *queue { return &queue{batch: &batch{}, ready: make(chan struct{}, 1)} }

func (b *batch) cover(tx *transaction) {
	if len(b.xids) == 0 {
		b.oldest = tx.time
	}
	if b.newest != tx.lsn {
		b.xids, b.newest = append(b.xids, tx.xid), tx.lsn
	}
}

// addKeys waits while the batch is full.
func (q *queue) addKeys(ctx context.Context, tx *transaction, family string, keys ...string) error {
	if len(keys) == 0 {
		return nil
	}
	q.mu.Lock()
	b := q.batch
	b.cover(tx)
	if b.keys == nil {
		b.keys = map[string][]string{}
	}
	b.keys[family] = append(b.keys[family], keys...)
	for _, key := range keys {
		b.bytes += len(key) + 16
	}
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

func (q *queue) addFlushes(tx *transaction, flushes ...control.Flush) {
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
	q.batch = &batch{}
	q.taken.Raise()
	return b, nil
}
