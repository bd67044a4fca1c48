package reader

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/figures"
	"github.com/stokercache/stoker/internal/hotkeys"
	"github.com/stokercache/stoker/internal/loop"
	"github.com/stokercache/stoker/internal/pulse"
)

func (r *round) count(w *Want, from figures.Source) {
	took := clock() - r.began
	r.byFamily.Of(w.family.Name).Count(from, took)
	if shard := r.state.Table(r.state.Serving()).Ring.Owner(w.Key); shard != "" {
		r.byShard.Of(shard).Count(from, took)
	}
}

// Breakdown returns the client's reads since Open.
func (c *Client) Breakdown() figures.Breakdown {
	b := figures.Breakdown{Families: c.byFamily.Read(), Shards: c.byShard.Read()}
	for _, f := range *c.feeds.Load() {
		if s := f.latest.Load(); s != nil {
			b.L1Lag = max(b.L1Lag, time.Duration(s.lag.Load()))
		}
	}
	return b
}

// reporter returns a function that reports on the time since its last call.
func (c *Client) reporter() func(time.Duration) pulse.Report {
	var last figures.Breakdown
	return func(elapsed time.Duration) pulse.Report {
		now := c.Breakdown()
		r := c.lags.Report(elapsed)
		r.Keys, r.Reads, r.Shards = c.heat.Report(), pulse.RatesBetween(last.Total(), now.Total(), elapsed), map[string]pulse.Rates{}
		for id, reads := range now.Shards {
			if reads.Timed() > last.Shards[id].Timed() {
				r.Shards[id] = pulse.RatesBetween(last.Shards[id], reads, elapsed)
			}
		}
		if last = now; r.Reads == (pulse.Rates{}) && len(r.Keys.Biggest) == 0 {
			return pulse.Report{}
		}
		return r
	}
}

func (c *Client) keepRecording() {
	for loop.Retry(c.life, c.log, "record hot keys", c.recordHotKeys) == nil {
		if _, every := hotkeys.Share(c.pulse.Clients()); !loop.Sleep(c.life, every) {
			return
		}
	}
}

func (c *Client) recordHotKeys(ctx context.Context) error {
	s := c.states.Current()
	keys, _ := hotkeys.Share(c.pulse.Clients())
	return c.hot.Flush(ctx, c.db, s.Target.Ring, keys, s.Config.Warmup.HotKeys)
}
