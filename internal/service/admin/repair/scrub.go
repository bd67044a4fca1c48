package repair

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Scrub is the duty that makes a pass over each shard that has a flush on record. A pass serves all of that shard's flushes.
func (r *Repairer) Scrub(ctx context.Context) (time.Duration, error) {
	reports := r.reports.Load()
	if reports == nil {
		return checkInterval, nil
	}
	state := r.states.Current()
	flushing := slices.DeleteFunc(state.Nodes(), func(n topology.Node) bool {
		report := (*reports)[n]
		return !report.Trusted || len(report.Flushing) == 0
	})
	failed := shardconn.Each(flushing, func(n topology.Node) error { return r.fleet.Scrub(ctx, state.Layout, n) })
	return checkInterval, shardconn.Failures(failed).OrNil()
}
