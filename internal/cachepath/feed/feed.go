package feed

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/format/shardfeed"
)

// feed is the following of one shard, over as many subscriptions as it takes.
type feed struct {
	stop   context.CancelFunc
	tried  chan struct{} // closes when the first subscription has begun, or failed to
	latest atomic.Pointer[subscription]
}

// subscription is an unbroken run of a shard's notices. The entries of L1 that were admitted during it end with it.
type subscription struct {
	l1.Subscription
	lag atomic.Int64 // of the last heartbeat that it brought

	mu    sync.Mutex
	heard watermark.Heard
}

// forL1 returns the part of s that L1 asks, or nil if s is nil.
func (s *subscription) forL1() *l1.Subscription {
	if s == nil {
		return nil
	}
	return &s.Subscription
}

// heardSoFar returns what s has heard, or nothing if s is nil or has ended.
func (s *subscription) heardSoFar() watermark.Heard {
	if s == nil || s.Ended() {
		return watermark.Heard{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.heard
}

// startFeed begins to follow n in the background.
func (f *Follower) startFeed(layout *topology.Layout, n topology.Node) *feed {
	ctx, stop := context.WithCancel(f.life)
	started := &feed{stop: stop, tried: make(chan struct{})}
	f.running.Go(func() { f.follow(ctx, started, layout, n) })
	return started
}

// follow subscribes to node, and does so again after each fault, until ctx ends.
func (f *Follower) follow(ctx context.Context, feed *feed, layout *topology.Layout, node topology.Node) {
	noteTried := sync.OnceFunc(func() { close(feed.tried) })
	backoff := loop.Backoff{Log: f.log, Task: "follow shard " + node.ID}

	for {
		current := &subscription{}
		handle := func(notice shardfeed.Notice) {
			f.hear(current, notice)

			// Cleared keys are no news for Sync, which need not wake for each.
			previous := feed.latest.Swap(current)
			if previous != current || len(notice.Keys) == 0 {
				f.news.Raise()
			}

			noteTried()
			if current.Timely(uptime.Now()) {
				backoff.Succeeded()
			}
		}

		// A feed that is stopped must end its entries at once, and not only when its connection has closed.
		unwatch := context.AfterFunc(ctx, current.End)
		err := f.shards.Follow(ctx, layout, node, f.states.Current().Config.MaxStaleness, handle)
		current.End()
		unwatch()

		noteTried()
		tryAgain := backoff.Failed(ctx, err)
		if !tryAgain {
			return
		}
	}
}

// hear acts on one notice. Notices are handled in order, so when Sync sees a watermark, L1 has dropped
// every key that the shard cleared before it.
func (f *Follower) hear(s *subscription, notice shardfeed.Notice) {
	f.Drop(notice.Keys)
	if notice.Flushed != "" {
		f.DropFamily(notice.Flushed)
	}
	if len(notice.Keys) > 0 {
		return // a new epoch has a notice of its own
	}

	f.record(s, notice)
	f.credit(s)
}

// record notes the epoch and the watermark of a notice.
func (f *Follower) record(s *subscription, notice shardfeed.Notice) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.heard.Epoch = max(s.heard.Epoch, notice.Epoch)
	if notice.Watermark.LSN == 0 {
		return
	}

	// The first watermark was found on the shard, and its age says nothing of how long it took to come.
	if s.heard.Watermark.LSN > 0 {
		lag := f.states.Age(notice.Watermark.Time)
		s.lag.Store(int64(lag))
		f.lags.Observe(activity.L1, lag)
	}
	s.heard.Watermark = notice.Watermark
}

// credit keeps s timely by its last watermark, or asks for a reload if the shard knows a later ring.
func (f *Follower) credit(s *subscription) {
	state := f.states.Current()
	s.mu.Lock()
	defer s.mu.Unlock()

	ringIsOld := s.Credit(s.heard, state, uptime.Now(), f.states.Age(s.heard.Watermark.Time))
	if ringIsOld {
		f.ringIsOld.Raise()
	}
}
