package l1

import (
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Subscription says whether one unbroken run of a shard's notices can be relied on. Every hit in L1 asks
// it, so it takes no lock. The zero Subscription has had no heartbeat, and a nil one is never timely.
type Subscription struct {
	timelyUntil atomic.Int64 // when the last heartbeat becomes older than max_staleness
	ended       atomic.Bool
}

// Credit keeps s timely until the last heartbeat that it has heard, whose age is given, is older than
// max_staleness. Calls must not overlap.
//
// It gives no credit, and reports that the ring is old, if the shard knows a later epoch than state. Under
// that epoch some of the shard's keys may be cleared elsewhere, so its heartbeats say nothing of them.
func (s *Subscription) Credit(heard watermark.Heard, state *deployment.State, now, age time.Duration) (ringIsOld bool) {
	if heard.Epoch > state.Epoch {
		return true
	}
	if heard.Watermark.LSN > 0 {
		s.timelyUntil.Store(int64(now + state.Config.MaxStaleness - age))
	}
	return false
}

// End notes that notices may be missed from here on. It is final: a new connection is a new Subscription.
func (s *Subscription) End() { s.ended.Store(true) }

// Ended reports whether End has been called.
func (s *Subscription) Ended() bool { return s.ended.Load() }

// Timely reports whether the shard's last heartbeat is younger than max_staleness. That holds even after
// End, because it tells how fresh the shard itself is.
func (s *Subscription) Timely(now time.Duration) bool {
	return s != nil && int64(now) < s.timelyUntil.Load()
}

// Live reports whether L1 may rely on s to bring every clear in time.
func (s *Subscription) Live(now time.Duration) bool {
	// Rule l1-late-heartbeat: nothing is served from L1 while the shard's heartbeat is older than max_staleness.
	// Without it: invalidations stop on their way; a row changes; no notice comes; L1 serves the old value on and on.
	if !s.Timely(now) {
		return false
	}

	// Rule l1-feed-gap: an entry ends with any gap in its shard's feed. Without it: the connection breaks; the key
	// is cleared and the notice is lost; the client subscribes again; Sync returns; L1 serves the old value.
	return !s.Ended()
}
