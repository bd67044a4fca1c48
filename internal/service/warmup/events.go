package warmup

import (
	"context"
	"errors"
	"fmt"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/pkg/events"
)

// consume handles the events of one partition. Gaps, duplicates and order do not matter:
// Stoker's own jobs are in Postgres before their events are sent.
func (w *Worker) consume(ctx context.Context, partition *kafka.Partition) {
	for {
		batch, err := partition.Fetch(ctx)
		if err != nil {
			return
		}
		for _, record := range batch.Records {
			if err := w.handle(ctx, partition, record); err != nil {
				return
			}
		}
		partition.Done(batch.Next)
	}
}

// handle starts an event's job, or sends the event to the dead letters. Its only error is that of ctx.
func (w *Worker) handle(ctx context.Context, partition *kafka.Partition, record kafka.Record) error {
	event, err := events.DecodeAdmin(record.Value)
	if err != nil {
		return partition.DeadLetter(ctx, record, err)
	}
	if !warming.AsksForWarmup(event) {
		return nil
	}
	if event.ID == "" {
		// A record that is read twice gets the same id, and so the same job.
		event.ID = fmt.Sprintf("%s/%d/%d", partition, record.Offset, record.Time.UnixMilli())
	}

	var refusal error
	err = loop.Retry(ctx, w.log, "start a warm-up", func(ctx context.Context) error {
		id, err := w.jobFor(ctx, event)
		if errors.Is(err, warming.ErrNoSuch) {
			refusal = err
			return nil
		}
		if err != nil {
			return err
		}
		return w.planWaiting(ctx, func(job jobs.Job) bool { return job.ID == id })
	})
	if err != nil || refusal == nil {
		return err
	}
	return partition.DeadLetter(ctx, record, refusal)
}

// jobFor returns the id of an event's job. It works under the deployment's lock, so that
// the ring stands still and two workers cannot both create the job.
func (w *Worker) jobFor(ctx context.Context, event events.Admin) (id int64, err error) {
	err = w.db.Change(ctx, func(c control.Conn, state *deployment.State) (err error) {
		id, err = findOrCreateJob(ctx, c, state, event)
		return err
	})
	return id, err
}

func findOrCreateJob(ctx context.Context, tx control.Conn, state *deployment.State, event events.Admin) (int64, error) {
	if id, found, err := jobs.OfEvent(ctx, tx, event.ID); err != nil || found {
		return id, err
	}

	request, err := warming.RequestOf(event, state)
	if err != nil {
		return 0, err
	}

	// Joining an unfinished job bounds what a busy producer can queue.
	if request.Shards != nil {
		if id, found, err := jobs.UnfinishedFor(ctx, tx, request.Epoch, request.Shards); err != nil || found {
			return id, err
		}
	}

	job := jobs.Job{Epoch: request.Epoch, Shards: request.Shards, State: jobs.Waiting}
	return jobs.Create(ctx, tx, job, []string{event.ID})
}
