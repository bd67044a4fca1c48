package reader

import (
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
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
		r.Keys, r.Reads, r.Shards = c.heat.Report(), pulse.RatesBetween(figures.Total(last), figures.Total(now), elapsed), map[string]pulse.Rates{}
		for id, reads := range now.Shards {
			if figures.Timed(reads) > figures.Timed(last.Shards[id]) {
				r.Shards[id] = pulse.RatesBetween(last.Shards[id], reads, elapsed)
			}
		}
		if last = now; r.Reads == (pulse.Rates{}) && len(r.Keys.Biggest) == 0 {
			return pulse.Report{}
		}
		return r
	}
}
