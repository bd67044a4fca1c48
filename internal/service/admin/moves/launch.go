package moves

import (
	"context"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/postgres/outbox"
	"github.com/stokercache/stoker/pkg/events"
)

// Launch starts a queued move within a Change. It publishes next, unless the
// request is only to warm, and stores the job and the events that go with it.
func Launch(ctx context.Context, tx control.Conn, record move.Record, before *deployment.State, next topology.Layout) error {
	plan := move.PlanLaunch(record.Request, before, next)
	epoch := before.Epoch
	if plan.Publish {
		after, err := tx.Publish(ctx, before.With(next))
		if err != nil {
			return err
		}
		epoch = after.Epoch
	}

	job, err := orderWarmup(ctx, tx, epoch, plan.Warmup)
	if err != nil {
		return err
	}
	if err := movequeue.SetJob(ctx, tx, record, job); err != nil {
		return err
	}
	return movequeue.SetState(ctx, tx, record, plan.State, "")
}

// LaunchForced is Launch for a forced move, which may cut into another.
func LaunchForced(ctx context.Context, tx control.Conn, record move.Record, before *deployment.State, next topology.Layout) error {
	if err := Launch(ctx, tx, record, before, next); err != nil {
		return err
	}
	if before.Phase == topology.Stable {
		return nil
	}
	// Moving ranges went to their other holders, whatever those shards' shares, so the ring is evened out afterwards.
	_, err := movequeue.Enqueue(ctx, tx, move.Request{Kind: move.Rebalance, Automatic: true})
	return err
}

// orderWarmup posts the events of a warm-up, and stores the job that they lead the workers to.
func orderWarmup(ctx context.Context, tx control.Conn, epoch int64, w move.Warmup) (jobID int64, err error) {
	var eventIDs []string
	for _, shard := range w.EventShards {
		id, err := outbox.Post(ctx, tx, events.Admin{Type: w.Event, ShardID: shard, Epoch: epoch})
		if err != nil {
			return 0, err
		}
		eventIDs = append(eventIDs, id)
	}

	job := jobs.Job{Epoch: epoch, Shards: w.Shards, Families: w.Families, Rate: w.Rate, SwitchAt: w.SwitchAt, State: jobs.Waiting}
	if w.Skipped {
		job.State = jobs.Done
	}
	return jobs.Create(ctx, tx, job, eventIDs)
}
