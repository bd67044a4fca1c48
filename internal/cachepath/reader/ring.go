package reader

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
)

// adopt takes up a new state: it subscribes to the new shards, and then drops
// from L1 what has moved or changed.
func (c *Client) adopt(old, next *deployment.State, publish func()) {
	c.feedsMu.Lock()
	defer c.feedsMu.Unlock()
	c.adopting.Store(true)
	defer c.adopting.Store(false)
	publish()
	if c.life.Err() != nil {
		return
	}
	continues := old != nil && old.Incarnation == next.Incarnation
	if !continues {
		c.synced.Store(0)
	}
	before, feeds := *c.feeds.Load(), map[topology.Node]*feed{}
	for _, n := range next.Nodes() {
		if feeds[n] = before[n]; feeds[n] == nil || !continues || old.Terms[n.Addr] != next.Terms[n.Addr] {
			ctx, stop := context.WithCancel(c.life)
			f := &feed{stop: stop, tried: make(chan struct{})}
			feeds[n] = f
			c.tasks.Go(func() { c.follow(ctx, f, next.Layout, n) })
		}
	}
	c.feeds.Store(&feeds)

	// Across an epoch that was not seen, a range may have gone and come back.
	all := !continues || next.Epoch != old.Epoch+1
	c.l1.dropIf(func(key string, f *family.Family) bool {
		if all || old.Holder(old.Serving(), key) != next.Holder(next.Serving(), key) {
			return true
		}
		if old.ConfigVersion == next.ConfigVersion {
			return false
		}
		now, _, err := next.Config.Families.Resolve(key)
		return err != nil || now.Name != f.Name || now.L1 < f.L1 || now.NoL1 || !next.Cacheable(now)
	})
	for n, f := range before {
		if feeds[n] != f {
			f.stop()
		} else if s := f.latest.Load(); s != nil {
			c.credit(s)
		}
	}
	c.heard.Raise()
}

// Adopting reports whether L1 may still have entries that State no longer allows.
func (c *Client) Adopting() bool { return c.adopting.Load() }

// followRing reloads the state when a shard announces a later epoch, often while
// any shard is silent, and now and then otherwise.
func (c *Client) followRing() {
	backoff := loop.Backoff{Log: c.log, Task: "reload the ring"}
	for last := time.Now(); ; {
		announced := c.reload.Next()
		state := c.states.Current()
		newer, lagging := c.survey(state)
		if newer || time.Since(last) > idleReload || lagging && time.Since(last) >= lagReload {
			latest, err := c.states.Refresh(c.life)
			if last = time.Now(); err != nil {
				backoff.Failed(c.life, err)
			} else if backoff.Succeeded(); latest.Same(state) {
				announced = nil // a shard that is ahead of Postgres must not make this spin
			}
		}
		if !loop.Wait(c.life, lagReload, announced) {
			return
		}
	}
}

// Fresh is State for callers whose keys no invalidation protects. While a shard is
// silent, it may have left the ring, so once a second this waits briefly for a reload.
func (c *Client) Fresh(ctx context.Context) *deployment.State {
	if clock()-time.Duration(c.vouchedAt.Load()) > lagReload {
		if newer, lagging := c.survey(c.states.Current()); newer || lagging {
			ctx, cancel := context.WithTimeout(ctx, lagReload/4)
			defer cancel()
			_, _ = c.states.Refresh(ctx) // with Postgres away, the ring cannot change either
		}
		c.vouchedAt.Store(int64(clock()))
	}
	return c.states.Current()
}

// survey reports whether any shard knows a later epoch, and whether any cannot be relied on to tell of one.
func (c *Client) survey(state *deployment.State) (newer, lagging bool) {
	nodes := state.Nodes()
	for _, n := range nodes {
		s := c.subscription(n)
		epoch, _ := s.position()
		newer, lagging = newer || epoch > state.Epoch, lagging || !s.live()
	}
	return newer, lagging || len(nodes) == 0
}
