package purge

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/events"
)

// source is a place that invalidations come from, in order: a partition in Kafka, or capture in this process.
type source interface {
	// Done says that all before next has been purged twice.
	Done(next int64)
	// receipt says that it has been purged once.
	receipt(next int64)
}

// arrival is a run of a source's messages.
type arrival struct {
	from   source
	next   int64
	found  purging.Backlog
	oldest time.Time // the first of their commits, or zero
}

// date takes the time of the first message that has one.
func (a *arrival) date(message events.Invalidation) {
	if a.oldest.IsZero() && message.CommitTime > 0 {
		a.oldest = time.UnixMilli(message.CommitTime)
	}
}

type partitionSource struct {
	*kafka.Partition
	receipts *kafka.ReceiptWriter
}

func (p partitionSource) receipt(next int64) { p.receipts.Add(p.ID, next) }

// readPartition moves a partition's messages into the incoming round, until ctx ends.
// It never waits for the CDN: the round's backlog shrinks instead.
func (s *stream) readPartition(ctx context.Context, partition *kafka.Partition) {
	s.addServing(1)
	defer s.addServing(-1)

	incarnation := s.states.Current().Incarnation
	for {
		batch, err := partition.Await(ctx)
		if err != nil {
			return
		}
		state, lost, err := s.stateAndLoss(ctx, batch)
		if err != nil {
			return
		}
		families := state.Config.Families

		arrived := arrival{from: partitionSource{Partition: partition, receipts: &s.receipts}, next: batch.Next, found: purging.Backlog{}}
		for _, record := range batch.Records {
			// The invalidators' own group moves a malformed message to the dead letters.
			added := arrived.found.AddMessage(families, record.Value)
			arrived.date(added)
		}

		// After a restore of Postgres, the CDN may have pages from commits that are lost.
		restored := state.Incarnation != incarnation
		incarnation = state.Incarnation
		if lost || restored {
			arrived.found.AddEverything(families)
		}
		s.addIncoming(arrived)
	}
}

// stateAndLoss returns a state that is no older than the configuration under which a batch was made, and
// whether the target may have lost messages before it. Its only error is that of ctx.
func (s *stream) stateAndLoss(ctx context.Context, batch kafka.Batch) (state *deployment.State, lost bool, err error) {
	err = loop.Retry(ctx, s.log, "read the families", func(ctx context.Context) (err error) {
		state, err = s.states.Refresh(ctx)
		if err != nil {
			return err
		}
		lost = batch.Gap && !state.NeverCached()
		if lost && batch.Unread {
			isNew, err := replication.NewToKafka(ctx, s.db, state, s.target.group)
			lost = !isNew
			return err
		}
		return nil
	})
	return state, lost, err
}

type queueSource struct{ *direct.Queue }

func (q queueSource) receipt(next int64) { q.History().Reached(events.TierCDN, next, time.Now()) }

// readQueue is readPartition for the direct route. Capture shares the state, so that is as new as the entries.
func (s *stream) readQueue(ctx context.Context, queue *direct.Queue) {
	for {
		entries, err := queue.Take(ctx)
		if err != nil {
			return
		}
		families := s.states.Current().Config.Families

		arrived := arrival{from: queueSource{Queue: queue}, next: entries[len(entries)-1].Number, found: purging.Backlog{}}
		for _, entry := range entries {
			for _, message := range entry.AllMessages() {
				arrived.found.Add(families, message)
				arrived.date(message)
			}
		}
		s.addIncoming(arrived)
	}
}
