// Package feed keeps a client in step with its shards.
//
// Each shard publishes a feed of notices: the keys that it has cleared, the families that it has flushed,
// its watermark and the latest epoch that it has seen. A Follower subscribes to the feed of every shard in
// the ring. It drops from L1 what the notices name, remembers the watermarks for Sync, and reloads the ring
// when a shard knows a later one.
//
// follower.go has what a reader may ask. Read feed.go next, for one shard's notices, and then ring.go, for
// changes of the ring. The decisions are in core/l1.
package feed

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/format/shardfeed"
)

// firstContact is how long a client that is opening waits to hear from its shards.
const firstContact = time.Second

// States is where a client's state comes from. A *control.Watcher is one, and documents the methods.
type States interface {
	Current() *deployment.State
	Refresh(ctx context.Context) (*deployment.State, error)
	Age(t time.Time) time.Duration
}

// Shards subscribes to feeds. A *shards.Fleet does, and documents the method.
type Shards interface {
	Follow(ctx context.Context, l *topology.Layout, n topology.Node, patience time.Duration, handle func(shardfeed.Notice)) error
}

// Observer keeps copies outside L1, and is told of each event after L1 has acted on it. Its methods must not wait.
type Observer interface {
	// Cleared is told of the Redis keys that have been cleared, and Flushed of a family.
	Cleared(places []string)
	Flushed(family string)
	// Adopted is told of each new state.
	Adopted(change l1.Change)
}

// Options is what a Follower works with.
type Options struct {
	// States must pass each new state to the Follower's Adopt.
	States States
	Shards Shards
	L1     *l1store.Store
	// Lags is told how long each heartbeat took to arrive.
	Lags *activity.Lags
	Log  *slog.Logger
}

// Follower follows the feeds of all shards in a client's ring. It is safe for concurrent use.
type Follower struct {
	states States
	shards Shards
	l1     *l1store.Store
	lags   *activity.Lags
	log    *slog.Logger

	observer atomic.Pointer[Observer]

	life    context.Context // ends at Stop
	end     context.CancelFunc
	running sync.WaitGroup // the feeds

	mu       sync.Mutex                              // orders the starting of feeds and Stop
	feeds    atomic.Pointer[map[topology.Node]*feed] // replaced, never changed
	adopting atomic.Bool

	news      flight.Signal // there is something new for Sync to look at
	ringIsOld flight.Signal // a shard has seen a later epoch
	synced    atomic.Uint64 // the furthest position that a Sync has waited for
	vouchedAt atomic.Int64  // when Fresh last found the state recent, by uptime
}

// NewFollower returns a Follower that follows nothing until its first Adopt. The caller must Stop it.
func NewFollower(o Options) *Follower {
	f := &Follower{states: o.States, shards: o.Shards, l1: o.L1, lags: o.Lags, log: o.Log}
	f.life, f.end = context.WithCancel(context.Background())
	f.feeds.Store(&map[topology.Node]*feed{})
	return f
}

// Observe sets the one Observer.
func (f *Follower) Observe(o Observer) { f.observer.Store(&o) }

// Drop ends the copies of some Redis keys, in L1 and beyond.
func (f *Follower) Drop(places []string) {
	f.l1.Drop(places)
	if o := f.observer.Load(); o != nil && len(places) > 0 {
		(*o).Cleared(places)
	}
}

// DropFamily is Drop for all keys of a family.
func (f *Follower) DropFamily(name string) {
	f.l1.DropIf(func(_ string, of *family.Family) bool { return of.Name == name })
	if o := f.observer.Load(); o != nil {
		(*o).Flushed(name)
	}
}

// Stop ends every feed and FollowRing, and lets no other feed start.
func (f *Follower) Stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.end()
}

// Wait returns once the feeds have ended. Call Stop first.
func (f *Follower) Wait() { f.running.Wait() }

// AwaitFirstContact waits up to a second for every shard to answer or fail. Until a shard has been
// heard from, it counts as lagging.
func (f *Follower) AwaitFirstContact(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, firstContact)
	defer cancel()
	for _, feed := range *f.feeds.Load() {
		loop.Wait(ctx, firstContact, feed.tried)
	}
}

// SubscriptionFor returns the latest subscription to the shard that serves key under state, or nil.
func (f *Follower) SubscriptionFor(state *deployment.State, key string) *l1.Subscription {
	return f.latest(state.Holder(state.Serving(), key)).forL1()
}

// Heard returns what n has announced. It is zero unless the subscription to n is unbroken.
func (f *Follower) Heard(n topology.Node) watermark.Heard { return f.latest(n).heardSoFar() }

// News returns a channel that closes when Heard or the state may have changed. Take it before looking at them.
func (f *Follower) News() <-chan struct{} { return f.news.Next() }

// Synced returns the furthest position that a Sync has waited for in the present history of Postgres.
func (f *Follower) Synced() uint64 { return f.synced.Load() }

// RaiseSynced notes that every shard has passed lsn.
func (f *Follower) RaiseSynced(lsn uint64) {
	for {
		before := f.synced.Load()
		if before >= lsn {
			return
		}
		raised := f.synced.CompareAndSwap(before, lsn)
		if raised {
			return
		}
	}
}

// Lag returns how long the latest heartbeat took from its commit to this process, by way of the slowest shard.
func (f *Follower) Lag() time.Duration {
	var longest time.Duration
	for _, feed := range *f.feeds.Load() {
		if s := feed.latest.Load(); s != nil {
			longest = max(longest, time.Duration(s.lag.Load()))
		}
	}
	return longest
}

// latest returns the last subscription to n that has brought a notice, or nil.
func (f *Follower) latest(n topology.Node) *subscription {
	if feed := (*f.feeds.Load())[n]; feed != nil {
		return feed.latest.Load()
	}
	return nil
}
