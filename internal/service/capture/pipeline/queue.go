package pipeline

import (
	"context"
	"sync"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// queue passes batches from the collector to the sender. A batch is whatever has come while
// the last one was being sent, so batches grow with the load and there is no timer.
type queue struct {
	mu    sync.Mutex
	batch *change.Batch

	ready chan struct{} // has an element if the batch is worth taking
	taken flight.Signal
}

func newQueue() *queue { return &queue{batch: change.NewBatch(), ready: make(chan struct{}, 1)} }

func (q *queue) addKey(ctx context.Context, tx *change.Transaction, cause change.Cause, key string) error {
	return q.add(ctx, func(batch *change.Batch) { batch.AddKey(tx, cause, key) })
}

func (q *queue) addLookup(ctx context.Context, tx *change.Transaction, target change.Target, row []change.Cell) error {
	return q.add(ctx, func(batch *change.Batch) { batch.AddLookup(tx, target, row) })
}

// add lets put add to the batch. If that fills it, add waits until the sender has taken it.
func (q *queue) add(ctx context.Context, put func(*change.Batch)) error {
	q.mu.Lock()
	put(q.batch)
	if !q.batch.Full() {
		q.mu.Unlock()
		return nil
	}
	return q.unlockAndAwaitTaking(ctx)
}

// cut returns once the sender has taken all that has been added.
func (q *queue) cut(ctx context.Context) error {
	q.mu.Lock()
	return q.unlockAndAwaitTaking(ctx)
}

func (q *queue) unlockAndAwaitTaking(ctx context.Context) error {
	taken := q.taken.Next() // under the lock, or the sender might take the batch first
	q.mu.Unlock()

	q.offer()
	select {
	case <-taken:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// addFlushes never waits, since a batch has each flush only once.
func (q *queue) addFlushes(tx *change.Transaction, flushes ...invalidation.Flush) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, flush := range flushes {
		q.batch.AddFlush(tx, flush)
	}
}

// addFlushOf is addFlushes for the flush that a rule calls for.
func (q *queue) addFlushOf(tx *change.Transaction, target change.Target, reason invalidation.Reason) {
	flush := invalidation.FlushOf(target.Family, reason)
	q.mu.Lock()
	defer q.mu.Unlock()
	q.batch.AddFlush(tx, flush)
	q.batch.Blame(flush, target.Cause())
}

func (q *queue) addBarrier(tx *change.Transaction) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.batch.AddBarrier(tx)
}

// reach records that every transaction before a position has been added, and offers the batch.
func (q *queue) reach(position uint64) {
	q.mu.Lock()
	q.batch.Reach(position)
	q.mu.Unlock()
	q.offer()
}

// offer wakes the sender, or leaves word for it if it is busy.
func (q *queue) offer() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// take waits for an offer, and returns all that has been added since the last take.
func (q *queue) take(ctx context.Context) (*change.Batch, error) {
	select {
	case <-q.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.batch
	q.batch = change.NewBatch()
	q.taken.Raise()
	return batch, nil
}
