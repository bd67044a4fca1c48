package invalidate

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/events"
)

// Run applies the invalidations of the partitions that this process is given, until ctx ends.
func (a *Applier) Run(ctx context.Context, bus *kafka.Bus, db control.Conn) error {
	ctx, cancel := context.WithCancel(ctx)
	var writing sync.WaitGroup
	defer writing.Wait()
	defer cancel()

	receipts := &kafka.ReceiptWriter{Tier: events.TierRedis}
	writing.Go(func() { receipts.Run(ctx, bus) })

	return bus.Consume(ctx, kafka.Invalidations, kafka.InvalidatorGroup, func(ctx context.Context, partition *kafka.Partition) {
		from := topicSource{applier: a, db: db, partition: partition, receipts: receipts}
		newLane(a, partition.String(), from).run(ctx)
	})
}

// topicSource is a partition of cache-invalidations, as the source of a lane.
type topicSource struct {
	applier   *Applier
	db        control.Conn
	partition *kafka.Partition
	receipts  *kafka.ReceiptWriter
}

func (s topicSource) commit(next int64) { s.partition.Done(next) }

func (s topicSource) receipt(next int64) { s.receipts.Add(s.partition.ID, next) }

func (s topicSource) next(ctx context.Context) (ledger.Batch, error) {
	fetched, err := s.partition.Await(ctx)
	if err != nil {
		return ledger.Batch{}, err
	}

	batch := ledger.Batch{Next: fetched.Next}
	var unreadable [][]byte
	for _, record := range fetched.Records {
		message, malformed := events.DecodeInvalidation(record.Value)
		if malformed == nil {
			s.add(&batch, message, record)
			continue
		}
		unreadable = append(unreadable, record.Value)
		if err := s.partition.DeadLetter(ctx, record, malformed); err != nil {
			return ledger.Batch{}, err
		}
	}

	if fetched.Gap || len(unreadable) > 0 {
		if err := s.coverUnknown(ctx, &batch.Work, fetched, unreadable); err != nil {
			return ledger.Batch{}, err
		}
	}
	return batch, nil
}

// add puts the message of a record into a batch.
func (s topicSource) add(batch *ledger.Batch, message events.Invalidation, record kafka.Record) {
	if message.Direct || message.Cleared {
		return // its writer applies it, or has done so
	}
	if message.CommitTime > 0 && batch.Work.Oldest.IsZero() {
		batch.Work.Oldest = time.UnixMilli(message.CommitTime)

		// The lag of this tier ends when the record was written, and not when it is read.
		untilWritten := s.applier.states.Age(batch.Work.Oldest) - time.Since(record.Time)
		s.applier.lags.Observe(activity.Kafka, untilWritten)
	}

	if message.Kind == events.KindMarker {
		batch.Barrier = barrierIn(message, s.partition.ID, record.Offset)
		return
	}
	batch.Work.Add(invalidation.WorkIn(message))
}

// barrierIn returns the barrier that a message at some place in the topic stands for.
func barrierIn(message events.Invalidation, partition int, offset int64) *ledger.Barrier {
	return &ledger.Barrier{
		Incarnation: message.Incarnation,
		Barrier: watermark.Barrier{
			Partition:  partition,
			Partitions: message.Partitions,
			Offset:     offset,
			LSN:        message.LSN,
			Committed:  time.UnixMilli(message.CommitTime),
		},
	}
}

// coverUnknown adds to work the flushes that stand in for messages whose keys cannot be known
// (rule kafka-gap, rule unreadable-message). Its only error is that of ctx.
func (s topicSource) coverUnknown(ctx context.Context, work *invalidation.Work, fetched kafka.Batch, unreadable [][]byte) error {
	// Those messages may be of a family that this process has not heard of yet.
	var (
		state *deployment.State
		isNew bool // the deployment has just gained Kafka, and nothing is lost
	)
	err := loop.Retry(ctx, s.applier.log, "read the families", func(ctx context.Context) (err error) {
		state, err = s.applier.states.Refresh(ctx)
		if err == nil && fetched.Unread {
			isNew, err = replication.NewToKafka(ctx, s.db, state, kafka.InvalidatorGroup)
		}
		return err
	})
	if err != nil {
		return err
	}

	if fetched.Gap && !isNew {
		all, needed := invalidation.AfterGap(state)
		if needed {
			s.applier.log.Warn("invalidations may have been lost from Kafka: flushing every family", "partition", s.partition.String())
			work.Add(invalidation.Flushing(all...))
		}
	}
	for _, message := range unreadable {
		work.Add(invalidation.Flushing(invalidation.MightName(state.Config, message)...))
	}
	return nil
}
