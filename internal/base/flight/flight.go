// Package flight lets callers share a call, but never one that began before they asked.
package flight

import (
	"context"
	"sync"
)

// Group runs one call at a time for each key. The zero Group is ready for use.
//
// Plain singleflight would break the promise: a query starts; a write commits
// and a Sync returns; a new caller joins the query and is given the old row.
type Group[K comparable, V any] struct {
	mu sync.Mutex
	// next has an entry while a call runs for the key: the one to follow it, or nil.
	next map[K]*call[V]
}

type call[V any] struct {
	run     func() (V, error)
	waiters int
	done    chan struct{}
	value   V
	err     error
}

// Do returns the result of a call of run, or of another caller's run for the
// same key, that began after Do was called. run must bound its own time: ctx
// ends only the wait.
func (g *Group[K, V]) Do(ctx context.Context, key K, run func() (V, error)) (V, error) {
	g.mu.Lock()
	c, running := g.next[key]
	if c == nil {
		if g.next == nil {
			g.next = map[K]*call[V]{}
		}
		c = &call[V]{run: run, done: make(chan struct{})}
		g.next[key] = c
	}
	c.waiters++
	g.mu.Unlock()
	if !running {
		go g.drain(key)
	}
	select {
	case <-c.done:
		return c.value, c.err
	case <-ctx.Done():
		g.mu.Lock()
		c.waiters--
		g.mu.Unlock()
		var zero V
		return zero, ctx.Err()
	}
}

func (g *Group[K, V]) drain(key K) {
	for {
		g.mu.Lock()
		c := g.next[key]
		if c == nil || c.waiters == 0 {
			delete(g.next, key)
			g.mu.Unlock()
			return
		}
		g.next[key] = nil
		g.mu.Unlock()
		c.value, c.err = c.run()
		close(c.done)
	}
}
