// Package flight lets callers share a call, but never one that began before they asked (Group, in flight.go).
// It also lets them wait for a change without missing one (Signal).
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

// call is one run, and those who wait for it. value and err may be read once done has closed.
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
	c, running := g.join(key, run)
	if !running {
		go g.runAll(key)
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

// join adds a waiter to the next call for key, which it makes of run if there is none. It also reports
// whether a goroutine is already running the key's calls.
func (g *Group[K, V]) join(key K, run func() (V, error)) (_ *call[V], running bool) {
	g.mu.Lock()
	defer g.mu.Unlock()

	if g.next == nil {
		g.next = map[K]*call[V]{}
	}
	c, running := g.next[key]
	if c == nil {
		c = &call[V]{run: run, done: make(chan struct{})}
		g.next[key] = c
	}
	c.waiters++
	return c, running
}

// runAll runs the calls for key, one after another, until nobody waits for another.
func (g *Group[K, V]) runAll(key K) {
	for {
		c := g.takeNext(key)
		if c == nil {
			return
		}
		c.value, c.err = c.run()
		close(c.done)
	}
}

// takeNext returns the call that is to begin, which nobody can join from then on. If nobody waits for
// one, it forgets the key and returns nil.
func (g *Group[K, V]) takeNext(key K) *call[V] {
	g.mu.Lock()
	defer g.mu.Unlock()

	c := g.next[key]
	if c == nil || c.waiters == 0 {
		delete(g.next, key)
		return nil
	}
	g.next[key] = nil
	return c
}
