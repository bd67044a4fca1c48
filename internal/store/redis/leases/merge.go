package leases

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	// A merged read has room for at most maxMergedKeys. Where values have lately been so
	// big that those would pass mergedBytes, it has room for fewer, down to minMergedKeys.
	minMergedKeys = 16
	maxMergedKeys = 256
	mergedBytes   = 1 << 20
	// maxInFlight is how many merged reads of one depth may be on their way to a shard.
	maxInFlight = 2
)

// mergedRead is one command that carries the keys of several callers.
type mergedRead struct {
	keys     []string
	hashes   []string // of each key, if they are members
	families []any    // of each key, if the read is of whole states
	created  time.Time

	// These are set before over is, and before done is closed.
	entries []keystate.Entry
	err     error

	over      atomic.Bool
	abandoned atomic.Bool // by a caller that was short of time
	done      chan struct{}
}

// seat is one key's place in a merged read.
type seat struct {
	read  *mergedRead
	index int
}

// await returns nil once the read is over, or else why the caller gives up.
func (m *mergedRead) await(ctx context.Context, hurry <-chan time.Time) error {
	if ctx.Done() == nil && hurry == nil { // a select costs more
		<-m.done
		return nil
	}
	select {
	case <-m.done:
		return nil
	case <-hurry:
		return shardconn.ErrHurried
	case <-ctx.Done():
		return ctx.Err()
	}
}

// readQueues is a shard's queue for each kind of key and each depth.
type readQueues struct{ ofKeys, ofMembers [depths]*readQueue }

func newReadQueues(s *shardpool.Shard, timeout time.Duration) *readQueues {
	newQueue := func(d depth) *readQueue {
		q := &readQueue{shard: s, depth: d, timeout: timeout, room: minMergedKeys}
		q.wake.L = &q.mu
		return q
	}
	var queues readQueues
	for d := range depths {
		queues.ofKeys[d] = newQueue(d)
		queues.ofMembers[d] = newQueue(d)
	}
	return &queues
}

// Close ends the workers once their queues are empty.
func (queues *readQueues) Close() {
	for d := range depths {
		queues.ofKeys[d].close()
		queues.ofMembers[d].close()
	}
}

// readQueue gathers a shard's keys into merged reads. One is whatever has come while the last was in flight, so
// there is no timer. What has waited for the timeout is not sent, which bounds the queue.
type readQueue struct {
	shard   *shardpool.Shard
	depth   depth
	timeout time.Duration
	pending atomic.Int64 // keys, queued or in flight

	mu       sync.Mutex
	wake     sync.Cond
	unsent   []*mergedRead
	room     int // for keys in a read
	lastSize int // keys in the last read that was taken
	workers  int
	idle     int  // workers that wait for wake
	summoned bool // a worker is on its way to the queue
	closed   bool
}

// join gives key a seat in a read that a worker will send.
func (q *readQueue) join(key, place, family string) seat {
	q.mu.Lock()
	defer q.mu.Unlock()

	// Rule merged-read: a caller joins only a read that has not been sent. Without it: the shard answers a read with the old
	// value; the key is cleared, and a Sync returns; a new caller joins that read, whose reply is still on its way.
	if len(q.unsent) == 0 || len(q.unsent[len(q.unsent)-1].keys) >= q.room {
		q.unsent = append(q.unsent, &mergedRead{
			keys:    make([]string, 0, min(2*q.lastSize+1, q.room)),
			created: time.Now(),
			done:    make(chan struct{}),
		})
		q.summon()
	}

	read := q.unsent[len(q.unsent)-1]
	read.keys = append(read.keys, key)
	if place != key {
		read.hashes = append(read.hashes, place)
	}
	if q.depth == wholeStates {
		read.families = append(read.families, family)
	}
	q.pending.Add(1)
	return seat{read: read, index: len(read.keys) - 1}
}

// summon has a worker come to the queue, unless one is on its way or all are busy. It needs q.mu.
func (q *readQueue) summon() {
	switch {
	case q.summoned:
	case q.idle > 0:
		q.idle--
		q.summoned = true
		q.wake.Signal()
	case q.workers < maxInFlight:
		q.workers++
		q.summoned = true
		go q.work()
	}
}

func (q *readQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.idle = 0
	q.wake.Broadcast()
}

// work stays until the queue is closed, since a new worker would have to grow its stack again.
func (q *readQueue) work() {
	for {
		read := q.take()
		if read == nil {
			return
		}
		q.send(read)
		q.account(read)
		read.over.Store(true)
		close(read.done)
	}
}

// take waits for the next read, and removes it from the queue. It returns nil when the worker is to end.
func (q *readQueue) take() *mergedRead {
	for {
		runtime.Gosched() // callers that are ready to run join first
		q.mu.Lock()
		q.summoned = false
		if len(q.unsent) > 0 {
			read := q.pop()
			q.mu.Unlock()
			return read
		}
		if q.closed {
			q.workers--
			q.mu.Unlock()
			return nil
		}
		q.idle++
		q.wake.Wait()
		q.mu.Unlock()
	}
}

// pop needs q.mu.
func (q *readQueue) pop() *mergedRead {
	read := q.unsent[0]
	q.unsent = slices.Delete(q.unsent, 0, 1)
	q.lastSize = len(read.keys)
	if len(q.unsent) > 0 {
		q.summon()
	}
	return read
}

// send gives read its outcome. It runs under no caller's context, since the other callers may still be waiting.
func (q *readQueue) send(read *mergedRead) {
	if time.Since(read.created) > q.timeout {
		read.err = shardconn.Explain(q.shard.Node, shardconn.ErrUnavailable)
		return
	}

	ctx, cancel := context.WithTimeout(context.Background(), q.timeout)
	defer cancel()
	answersBefore := q.shard.Answers()
	read.err = q.shard.OnData(ctx, func(ctx context.Context, backend shardconn.Backend) (err error) {
		batch := sameKind{Batch: shardpool.Batch{Keys: read.keys}, hashes: read.hashes}
		read.entries, err = q.depth.fetch(ctx, backend, batch, read.families)
		if !shardconn.Answered(err) && q.provesSilence(read, answersBefore) {
			q.shard.FallSilent()
		}
		return err
	})
}

// provesSilence reports whether one unanswered read is enough to open the breaker. The breaker counts
// calls, and this one may stand for many. But one bad connection beside good ones must not open it.
func (q *readQueue) provesSilence(read *mergedRead, answersBefore uint32) bool {
	timedOut := time.Since(read.created) >= q.timeout
	nothingAnswered := q.shard.Answers() == answersBefore
	callersSuffer := read.abandoned.Load() || q.pending.Load() >= shardconn.BreakerFailures
	return timedOut && nothingAnswered && callersSuffer
}

// account sets the room in later reads by the values of this one.
func (q *readQueue) account(read *mergedRead) {
	keys := len(read.keys)
	q.pending.Add(-int64(keys))
	bytes := 1
	for _, entry := range read.entries {
		bytes += len(entry.Value)
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	if read.err != nil { // its size may be why
		q.room = minMergedKeys
		return
	}
	wouldFit := keys * mergedBytes / bytes
	proven := max(q.room, 2*keys) // a few small values say little of the next ones
	q.room = max(minMergedKeys, min(wouldFit, proven, maxMergedKeys))
}
