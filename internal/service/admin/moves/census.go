package moves

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/takeover"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
)

// vetTime bounds the census before a takeover is queued. The leader takes a whole one in any case.
const vetTime = 5 * time.Second

// vetTakeover refuses at once what the leader would refuse, if the pool is small enough for that.
func (mv *Mover) vetTakeover(ctx context.Context, state *deployment.State, request move.Request) error {
	begun, err := takeover.Begin(state, request)
	if err != nil || state.Phase != topology.Stable || state.Former != nil {
		return err // in the middle of a move, keys are not where they will be
	}
	bounded, cancel := context.WithTimeout(ctx, vetTime)
	defer cancel()

	err = mv.takeCensus(bounded, begun, request)
	timedOut := err != nil && bounded.Err() != nil && ctx.Err() == nil
	switch {
	case !timedOut:
		return err
	case state.Config.Format == config.FirstFormat:
		return move.Refuse("the pool could not be checked within %s, and a leader of the first release would delete every key that "+
			"lies on the wrong server: run `admin upgrade` first, or add --wipe if such keys can go", vetTime)
	}
	return nil
}

// takeCensus goes through every key, and returns the verdict on a takeover. state is what takeover.Begin has returned.
func (mv *Mover) takeCensus(ctx context.Context, state *deployment.State, request move.Request) error {
	if request.Wipe && state.Former == nil {
		return nil
	}
	census := takeover.NewCensus(state, request)
	for _, n := range state.Nodes() {
		matters := func(key string) bool { return census.Saw(n, key) }
		count := func(keys []string) error { return mv.count(ctx, state.Layout, census, n, keys) }
		if err := mv.fleet.Survey(ctx, state.Layout, n, matters, count); err != nil {
			return err
		}
	}

	reports := map[topology.Node]trust.Report{}
	for n, report := range rollcall.Inspect(ctx, mv.fleet, state.Layout, state.Nodes()) {
		if report.Err != nil {
			return report.Err
		}
		reports[n] = report.Report
	}
	return census.Verdict(reports)
}

// count adds a batch of n's keys to the census.
func (mv *Mover) count(ctx context.Context, layout *topology.Layout, census *takeover.Census, n topology.Node, keys []string) error {
	strays := only(keys, func(key string) bool { return census.IsStray(n, key) })
	copied, err := mv.fleet.Copied(ctx, layout, strays, func(key string) []topology.Node { return census.Counterparts(n, key) })
	if err != nil {
		return err
	}
	for _, key := range strays {
		census.AddStray(n, key, copied[key])
	}

	carried := only(keys, func(key string) bool { return census.IsCarried(n, key) })
	sizes, err := mv.fleet.Weigh(ctx, layout, n, carried)
	for i, bytes := range sizes {
		census.AddCarried(n, carried[i], bytes)
	}
	return err
}

// only returns the keys that match, in a new slice.
func only(keys []string, match func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !match(key) })
}
