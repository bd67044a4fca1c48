package shards

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
)

const (
	// A shared read has at most sharedKeys. Where values have lately been so big that those would pass sharedBytes, it has fewer, down to leastShared.
	leastShared = 16
	sharedKeys  = 256
	sharedBytes = 1 << 20
	// sharedConns is how many are in flight to a shard.
	sharedConns = 2
)

// sharedRead is one command that callers share. Its outcome is set before over.
type sharedRead struct {
	keys      []string
	created   time.Time
	entries   []keystate.Entry
	err       error
	over      atomic.Bool
	abandoned atomic.Bool // by a caller that was short of time
	done      chan struct{}
}

// seat is one key's place in a sharedRead.
type seat struct {
	*sharedRead
	at int
}

func (m *sharedRead) await(ctx context.Context, hurry <-chan time.Time) error {
	if ctx.Done() == nil && hurry == nil {
		<-m.done
		return nil
	}
	select {
	case <-m.done:
		return nil
	case <-hurry:
		return errHurried
	case <-ctx.Done():
		return ctx.Err()
	}
}

// reads gathers a shard's keys into commands. One is whatever has come while the last was in flight, so
// there is no timer. What has waited for the Timeout is not sent, which bounds the queue.
type reads struct {
	shard   *shard
	depth   depth
	timeout time.Duration
	pending atomic.Int64 // keys, queued or in flight

	mu            sync.Mutex
	wake          sync.Cond
	queue         []*sharedRead
	size          int // of the next
	last          int // keys in the last that was taken
	workers, idle int
	coming        bool // a worker is on its way to the queue
	closed        bool
}

func newReads(s *shard, d depth, timeout time.Duration) *reads {
	r := &reads{shard: s, depth: d, timeout: timeout, size: leastShared}
	r.wake.L = &r.mu
	return r
}

func (r *reads) join(key string) seat {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := len(r.queue); n == 0 || len(r.queue[n-1].keys) >= r.size {
		r.queue = append(r.queue, &sharedRead{keys: make([]string, 0, min(2*r.last+1, r.size)), created: time.Now(), done: make(chan struct{})})
		r.summon()
	}
	m := r.queue[len(r.queue)-1]
	m.keys = append(m.keys, key)
	r.pending.Add(1)
	return seat{m, len(m.keys) - 1}
}

func (r *reads) summon() {
	switch {
	case r.coming:
	case r.idle > 0:
		r.idle, r.coming = r.idle-1, true
		r.wake.Signal()
	case r.workers < sharedConns:
		r.workers, r.coming = r.workers+1, true
		go r.work()
	}
}

// close ends the workers once the queue is empty.
func (r *reads) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed, r.idle = true, 0
	r.wake.Broadcast()
}

func (r *reads) work() {
	for m := r.take(); m != nil; m = r.take() {
		r.send(m)
		r.account(m)
		m.over.Store(true)
		close(m.done)
	}
}

// take waits for the next read. Workers stay, since a new one would grow its stack again.
func (r *reads) take() *sharedRead {
	for {
		runtime.Gosched() // callers that are ready to run join first
		r.mu.Lock()
		if r.coming = false; len(r.queue) > 0 {
			break
		}
		if r.closed {
			r.workers--
			r.mu.Unlock()
			return nil
		}
		r.idle++
		r.wake.Wait()
		r.mu.Unlock()
	}
	defer r.mu.Unlock()
	m := r.queue[0]
	if r.queue, r.last = slices.Delete(r.queue, 0, 1), len(m.keys); len(r.queue) > 0 {
		r.summon()
	}
	return m
}

func (r *reads) send(m *sharedRead) {
	if time.Since(m.created) > r.timeout {
		m.err = explain(r.shard.Node, ErrUnavailable)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout)
	defer cancel()
	answers := r.shard.answers()
	m.err = r.shard.guard(ctx, false, func(ctx context.Context, c backend) (err error) {
		m.entries, err = r.depth.fetch(ctx, c, m.keys)
		// The breaker counts calls, and this one stands for many. One bad connection beside good ones must not open it.
		if !answered(err) && time.Since(m.created) >= r.timeout && r.shard.answers() == answers && (m.abandoned.Load() || r.pending.Load() >= breakerFailures) {
			r.shard.fallSilent()
		}
		return err
	})
}

// account sets the size of the next read by the values of m.
func (r *reads) account(m *sharedRead) {
	r.pending.Add(-int64(len(m.keys)))
	bytes := 1
	for _, e := range m.entries {
		bytes += len(e.Value)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if m.err != nil { // its size may be why
		r.size = leastShared
	} else {
		r.size = max(leastShared, min(len(m.keys)*sharedBytes/bytes, max(r.size, 2*len(m.keys)), sharedKeys))
	}
}
