package feed

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// LagReload is how often the state is read again while a shard is silent or behind. It may have left the ring.
	LagReload = time.Second
	// idleReload is how often the state is read again while all is well.
	idleReload = 30 * time.Second
)

// Adopt takes up a new state, which publish makes the current one. It subscribes to the new shards, and then
// drops from L1 what has moved or changed. old is nil the first time.
func (f *Follower) Adopt(old, next *deployment.State, publish func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.adopting.Store(true)
	defer f.adopting.Store(false)

	publish()
	if f.life.Err() != nil {
		return
	}

	change := l1.Change{Old: old, Next: next}
	if !change.SameHistory() {
		f.synced.Store(0)
	}

	before := *f.feeds.Load()
	after := f.feedsAfter(change, before)
	f.feeds.Store(&after)

	f.l1.DropIf(change.Drops)
	if o := f.observer.Load(); o != nil {
		(*o).Adopted(change)
	}

	// A shard that knew of this epoch first has had no credit for its heartbeats since. It is safe to give
	// that only here, when L1 has no more entries that the epoch has taken from the shard.
	for n, feed := range before {
		if after[n] != feed {
			feed.stop()
		} else if s := feed.latest.Load(); s != nil {
			f.credit(s)
		}
	}
	f.news.Raise()
}

// feedsAfter returns a feed for each shard of the next state. It starts those that cannot be taken from before.
func (f *Follower) feedsAfter(change l1.Change, before map[topology.Node]*feed) map[topology.Node]*feed {
	after := map[topology.Node]*feed{}
	for _, n := range change.Next.Nodes() {
		if running := before[n]; running != nil && change.KeepsFeed(n) {
			after[n] = running
		} else {
			after[n] = f.startFeed(change.Next.Layout, n)
		}
	}
	return after
}

// Adopting reports whether L1 may still have entries that the current state no longer allows.
func (f *Follower) Adopting() bool { return f.adopting.Load() }

// FollowRing reloads the state until Stop: at once when a shard announces a later epoch, often while
// any shard is silent, and now and then otherwise.
func (f *Follower) FollowRing() {
	backoff := loop.Backoff{Log: f.log, Task: "reload the ring"}
	lastReload := time.Now()

	for {
		announced := f.ringIsOld.Next()
		state := f.states.Current()

		if f.reloadDue(state, lastReload) {
			latest, err := f.states.Refresh(f.life)
			lastReload = time.Now()
			if err != nil {
				backoff.Failed(f.life, err)
			} else {
				backoff.Succeeded()
				if latest.Same(state) {
					announced = nil // a shard that is ahead of Postgres must not make this spin
				}
			}
		}

		if !loop.Wait(f.life, LagReload, announced) {
			return
		}
	}
}

func (f *Follower) reloadDue(state *deployment.State, lastReload time.Time) bool {
	newer, lagging := f.survey(state)
	since := time.Since(lastReload)
	return newer || since > idleReload || (lagging && since >= LagReload)
}

// Fresh returns the current state, for callers whose keys no invalidation protects. While a shard is
// silent, it may have left the ring, so once a second this waits briefly for a reload. With no shard
// it always does, so that the first command after `admin shard add` finds the ring.
func (f *Follower) Fresh(ctx context.Context) *deployment.State {
	sinceVouched := uptime.Now() - time.Duration(f.vouchedAt.Load())
	if sinceVouched <= LagReload && !f.states.Current().Empty() {
		return f.states.Current()
	}

	newer, lagging := f.survey(f.states.Current())
	if newer || lagging {
		ctx, cancel := context.WithTimeout(ctx, LagReload/4)
		defer cancel()
		_, _ = f.states.Refresh(ctx) // with Postgres away, the ring cannot change either
	}
	f.vouchedAt.Store(int64(uptime.Now()))
	return f.states.Current()
}

// survey reports whether any shard knows a later epoch, and whether any cannot be relied on to tell of one.
// A ring with no shards counts as lagging, since nobody would tell of the first.
func (f *Follower) survey(state *deployment.State) (newer, lagging bool) {
	nodes := state.Nodes()
	for _, n := range nodes {
		s := f.latest(n)
		if s.heardSoFar().Epoch > state.Epoch {
			newer = true
		}
		if !s.forL1().Live(uptime.Now()) {
			lagging = true
		}
	}
	return newer, lagging || len(nodes) == 0
}
