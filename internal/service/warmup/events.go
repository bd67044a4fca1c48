package warmup

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/pkg/events"
)

// errNoSuch marks an event that names a shard or an epoch that does not exist.
var errNoSuch = errors.New("there is no such")

// consume needs no care for gaps, duplicates or order: Stoker's own jobs are in
// Postgres before their events are sent.
func (w *Worker) consume(ctx context.Context, p *kafka.Partition) {
	for {
		batch, err := p.Fetch(ctx)
		for _, r := range batch.Records {
			if err == nil {
				err = w.handle(ctx, p, r)
			}
		}
		if err != nil {
			return
		}
		p.Done(batch.Next)
	}
}

// handle starts an event's job. Its only error is that of ctx.
func (w *Worker) handle(ctx context.Context, p *kafka.Partition, r kafka.Record) error {
	e, refusal := events.DecodeAdmin(r.Value)
	if refusal != nil {
		return p.DeadLetter(ctx, r, refusal)
	}
	if e.ID == "" {
		e.ID = fmt.Sprintf("%s/%d/%d", p, r.Offset, r.Time.UnixMilli())
	} else if e.Type == events.EvictionAlert {
		return nil // it is for whoever watches the topic
	}
	err := loop.Retry(ctx, w.log, "start a warm-up", func(ctx context.Context) error {
		id, err := w.jobFor(ctx, e)
		if errors.Is(err, errNoSuch) {
			refusal, err = err, nil
		} else if err == nil {
			err = w.planWaiting(ctx, func(j jobs.Job) bool { return j.ID == id })
		}
		return err
	})
	if err == nil && refusal != nil {
		err = p.DeadLetter(ctx, r, refusal)
	}
	return err
}

// jobFor returns the job of an event, and creates it if the event is from another producer.
func (w *Worker) jobFor(ctx context.Context, e events.Admin) (id int64, err error) {
	err = w.db.Change(ctx, func(c control.Conn, state *deployment.State) error {
		err := c.QueryRow(ctx, `SELECT id FROM stoker.jobs WHERE event_ids @> ARRAY[$1::text]`, e.ID).Scan(&id)
		if !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		j := jobs.Job{Epoch: e.Epoch, State: jobs.Waiting}
		switch {
		case e.Epoch > state.Epoch:
			return fmt.Errorf("%w epoch as %d", errNoSuch, e.Epoch)
		case e.Epoch > 0 && e.Type != events.WarmupRequested:
		case !state.Target.Ring.Has(e.ShardID):
			return fmt.Errorf("%w shard as %q in the ring", errNoSuch, e.ShardID)
		default:
			j.Epoch, j.Shards = state.Epoch, []string{e.ShardID}
			// Joining an unfinished job bounds what a busy producer can queue.
			err := c.QueryRow(ctx, `SELECT id FROM stoker.jobs WHERE state <> 'done' AND epoch = $1 AND shards = $2 LIMIT 1`, j.Epoch, j.Shards).Scan(&id)
			if !errors.Is(err, pgx.ErrNoRows) {
				return err
			}
		}
		id, err = jobs.Create(ctx, c, j, []string{e.ID})
		return err
	})
	return id, err
}
