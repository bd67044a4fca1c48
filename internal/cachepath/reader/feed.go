package reader

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	lagReload  = time.Second
	idleReload = 30 * time.Second
)

var started = time.Now()

// clock is monotonic, and cheaper than time.Now.
func clock() time.Duration { return time.Since(started) }

// feed follows one shard's messages, over as many subscriptions as it takes.
type feed struct {
	stop   context.CancelFunc
	tried  chan struct{} // closes when the first subscription has begun, or failed to
	latest atomic.Pointer[subscription]
}

// subscription is an unbroken run of a shard's messages.
type subscription struct {
	// until is when its last heartbeat becomes older than max_staleness, by clock.
	until  atomic.Int64
	broken atomic.Bool
	lag    atomic.Int64 // of the last heartbeat that it brought

	mu        sync.Mutex
	epoch     int64 // the highest that the shard has announced
	watermark watermark.Watermark
}

// timely reports whether the shard's heartbeat is recent. s may be nil.
func (s *subscription) timely() bool { return s != nil && int64(clock()) < s.until.Load() }

// live reports whether L1 may rely on s, which may be nil.
func (s *subscription) live() bool { return s != nil && s.liveAt(clock()) }

func (s *subscription) liveAt(now time.Duration) bool {
	return int64(now) < s.until.Load() && !s.broken.Load()
}

func (c *Client) subscriptionFor(s *deployment.State, key string) *subscription {
	return c.subscription(s.Holder(s.Serving(), key))
}

func (c *Client) subscription(n topology.Node) *subscription {
	if f := (*c.feeds.Load())[n]; f != nil {
		return f.latest.Load()
	}
	return nil
}

// credit extends s's time by its watermark, unless the shard knows a later ring,
// under which it may no longer hear of some of its keys.
func (c *Client) credit(s *subscription) {
	state := c.states.Current()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.epoch > state.Epoch {
		c.reload.Raise()
	} else if s.watermark.LSN > 0 {
		s.until.Store(int64(clock() + state.Config.MaxStaleness - c.states.Age(s.watermark.Time)))
	}
}

func (c *Client) follow(ctx context.Context, f *feed, l *topology.Layout, n topology.Node) {
	tried := sync.OnceFunc(func() { close(f.tried) })
	backoff := loop.Backoff{Log: c.log, Task: "follow shard " + n.ID}
	for {
		s := &subscription{}
		unwatch := context.AfterFunc(ctx, func() { s.broken.Store(true) })
		err := c.fleet.Follow(ctx, l, n, c.states.Current().Config.MaxStaleness, func(notice shards.Notice) {
			c.hear(s, notice)
			if f.latest.Swap(s) != s || len(notice.Keys) == 0 {
				c.heard.Raise()
			}
			if tried(); s.timely() {
				backoff.Succeeded()
			}
		})
		s.broken.Store(true)
		unwatch()
		if tried(); !backoff.Failed(ctx, err) {
			return
		}
	}
}

func (c *Client) hear(s *subscription, notice shards.Notice) {
	c.l1.drop(notice.Keys)
	if notice.Flushed != "" {
		c.l1.dropIf(func(_ string, f *family.Family) bool { return f.Name == notice.Flushed })
	}
	if len(notice.Keys) > 0 {
		return // a new epoch has a notice of its own
	}
	s.mu.Lock()
	s.epoch = max(s.epoch, notice.Epoch)
	if notice.Watermark.LSN > 0 {
		if s.watermark.LSN > 0 { // the first was not sent but found
			lag := c.states.Age(notice.Watermark.Time)
			s.lag.Store(int64(lag))
			c.lags.Observe(pulse.L1, lag)
		}
		s.watermark = notice.Watermark
	}
	s.mu.Unlock()
	c.credit(s)
}

// position returns what an unbroken subscription has heard. s may be nil.
func (s *subscription) position() (epoch int64, watermark watermark.Watermark) {
	if s == nil || s.broken.Load() {
		return 0, watermark
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.epoch, s.watermark
}
