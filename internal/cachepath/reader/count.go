package reader

import (
	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/fill"
)

// noteHit notes that a key was read from L1 or Redis, and reports whether to check that its value needs renewing.
func (c *Client) noteHit(key string, size int) (checkExpiry bool) {
	return c.meter.Hit(key, size, c.states.Current().Config.HotRate)
}

// NoteLoaded notes the size of a value that is for the cache, or is too big for it.
func (c *Client) NoteLoaded(key string, size int) {
	c.meter.Loaded(key, size)
	if size > fill.MaxValueBytes {
		c.counters.Oversized.Add(1)
	}
}

// count adds an answered want to the figures of its family and of its shard.
func (r *round) count(want *Want, from figures.Source) {
	took := uptime.Now() - r.began
	r.meter.ByFamily.Of(want.family.Name).Count(from, took)
	if shard := r.state.Table(r.state.Serving()).Ring.Owner(want.family.Place(want.Key)); shard != "" {
		r.meter.ByShard.Of(shard).Count(from, took)
	}
}

// Breakdown returns the client's reads since Open.
func (c *Client) Breakdown() figures.Breakdown {
	breakdown := c.meter.Breakdown()
	breakdown.L1Lag = c.feeds.Lag()
	return breakdown
}
