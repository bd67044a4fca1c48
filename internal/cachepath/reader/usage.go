package reader

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/heat"
)

// noteHit notes that a key was read from L1 or Redis. For a sample of hits, it tells the caller to check
// whether the value is near its end, and so should be renewed.
func (c *Client) noteHit(key string, size int) (checkExpiry bool) {
	// One number serves three samples, since drawing it takes much of the time of a hit in L1.
	draw := rand.Uint64()
	forHotKeys := uint16(draw)
	forRenewal := uint16(draw >> 16)
	forHeat := uint32(draw >> 32)

	c.hotKeys.Hit(key, forHotKeys)

	threshold := c.states.Current().Config.HotRate
	if weight, picked := c.heat.Sample(threshold, forHeat); picked {
		c.heat.Count(key, size, weight, threshold, time.Now())
	}

	return forRenewal%renewalSample == 0
}

// noteLoaded notes the size of a value that is about to be cached, or is too big for that.
func (c *Client) noteLoaded(key string, size int) {
	c.heat.Loaded(key, size, time.Now())
	if size > fill.MaxValueBytes {
		c.counters.Oversized.Add(1)
	}
}

// count adds an answered want to the figures of its family and of its shard.
func (r *round) count(want *Want, from figures.Source) {
	took := uptime.Now() - r.began
	r.byFamily.Of(want.family.Name).Count(from, took)
	if shard := r.state.Table(r.state.Serving()).Ring.Owner(want.Key); shard != "" {
		r.byShard.Of(shard).Count(from, took)
	}
}

// Breakdown returns the client's reads since Open.
func (c *Client) Breakdown() figures.Breakdown {
	return figures.Breakdown{Families: c.byFamily.Read(), Shards: c.byShard.Read(), L1Lag: c.feeds.Lag()}
}

// keepReporting tells the dashboard what the client is doing, until Close.
func (c *Client) keepReporting() {
	var last figures.Breakdown
	c.pulse.Run(c.life, c.log, c.db, func(elapsed time.Duration) activity.Report {
		latest := c.Breakdown()
		lags := c.lags.Report(elapsed).Lags
		report := activity.OfClient(last, latest, elapsed, c.heat.Report(time.Now()), lags)
		last = latest
		return report
	})
}

// keepSavingHotKeys saves the keys that are worth warming, at this client's share of the rate, until Close.
func (c *Client) keepSavingHotKeys() {
	for {
		if err := loop.Retry(c.life, c.log, "record hot keys", c.saveHotKeys); err != nil {
			return
		}
		_, pause := heat.Share(c.hotKeys.Backlog(), c.pulse.Fleet().Backlog)
		if !loop.Sleep(c.life, pause) {
			return
		}
	}
}

func (c *Client) saveHotKeys(ctx context.Context) error {
	state := c.states.Current()
	return c.hotKeys.Save(ctx, c.db, state.Target.Ring, c.pulse.Fleet().Backlog, state.Config.Warmup.HotKeys)
}
