package move

import (
	"cmp"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/events"
)

// Prepare returns a queued request as it applies now that its turn has come, and the table that it leads to.
// Its error is a Refusal.
func Prepare(state *deployment.State, r Request) (Request, topology.Table, error) {
	if state.AwaitsTakeover {
		return r, topology.Table{}, ErrAwaitsTakeover
	}
	if r.Kind == Remove {
		// Some of its shards may have been forced out since it was queued.
		r.Shards = slices.DeleteFunc(slices.Clone(r.Shards), func(s Shard) bool { return !state.Target.Ring.Has(s.ID) })
	}
	target, err := Target(state.Target, state.Config.Placement, r)
	return r, target, err
}

// Needless reports whether r is a rebalance that would change nothing, and so is done without a new epoch.
func Needless(r Request, from, to topology.Table) bool {
	return r.Kind == Rebalance && len(topology.Moves(from, to)) == 0 && to.Ring.Placement() == from.Ring.Placement()
}

// Warmup is the job that goes with a change of the ring, and the events that tell the workers of it.
type Warmup struct {
	// One event of this type is posted for each of EventShards.
	Event       events.AdminType
	EventShards []string
	// Shards names those whose ranges to warm. If it is nil, the job is for the ranges that move.
	Shards []string
	// Families is nil unless the job is only for some. It then has no events.
	Families []string
	// Rate is nil for the configured one, and SwitchAt is nil for every key.
	Rate, SwitchAt *int
	// Skipped says that nothing is to be filled, so that the job is done from the start.
	Skipped bool
}

// Launch is how a queued move starts.
type Launch struct {
	// Publish is whether its layout becomes the next epoch. A plain warm-up changes no layout.
	Publish bool
	Warmup  Warmup
	// State is the one that the move is in afterwards.
	State State
}

// PlanLaunch returns the start of r, which leads from the present state to the layout next.
func PlanLaunch(r Request, before *deployment.State, next topology.Layout) Launch {
	job := Warmup{Rate: r.Rate}
	job.Event, job.EventShards = Events(r, before.Target, next.Target)
	if r.Kind == Warm {
		job.Shards = job.EventShards
		job.Families = r.Families
		if r.Families != nil {
			job.EventShards = nil
		}
		return Launch{Warmup: job, State: Warming}
	}

	switchAt := cmp.Or(r.SwitchAt, &before.Config.Warmup.SwitchAt)
	if r.Exclusive() && *switchAt < 100 {
		job.SwitchAt = switchAt
	}
	job.Skipped = !before.Config.Warmup.Prefill || len(topology.Moves(before.Target, next.Target)) == 0

	// A move with no range to move, such as that of the first shards, has no phases to go through.
	if r.Exclusive() && next.Phase == topology.Stable {
		return Launch{Publish: true, Warmup: job, State: Done}
	}
	return Launch{Publish: true, Warmup: job, State: Warming}
}

// Events returns the type and the shards of the events that announce r, which leads from one table to another.
func Events(r Request, from, to topology.Table) (events.AdminType, []string) {
	switch {
	case r.Joins():
		return events.ShardAdded, r.IDs()
	case r.Kind == Remove:
		return events.ShardRemoved, r.IDs()
	case r.Kind == Warm && len(r.Shards) > 0:
		return events.WarmupRequested, r.IDs()
	case r.Kind == Warm:
		return events.WarmupRequested, slices.Sorted(maps.Keys(to.Addrs))
	}

	// A rebalance names no shard, so its events are for those that gain a range.
	var gaining []string
	for _, m := range topology.Moves(from, to) {
		gaining = append(gaining, m.To)
	}
	slices.Sort(gaining)
	return events.WarmupRequested, slices.Compact(gaining)
}
