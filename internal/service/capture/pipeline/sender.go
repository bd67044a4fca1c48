package pipeline

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// kafkaPatience outlasts the election of a partition's new leader.
const kafkaPatience = 15 * time.Second

// Sender writes batches to Kafka. It finishes each before it takes the next, so that
// no barrier overtakes an earlier batch (rule barrier-behind-commits).
type Sender struct {
	parts   Parts
	pending *queue
	dealer  change.Dealer
	horizon watermark.Horizon
	shapes  publication.Shapes // as they were at the last barrier

	sent        atomic.Uint64
	lastBarrier atomic.Int64 // in microseconds since 1970
}

// Sent returns a position before which Kafka has every transaction. Any goroutine may call it.
func (s *Sender) Sent() uint64 { return s.sent.Load() }

// LastBarrier returns the latest time of any note that Kafka has a barrier for. Any goroutine may call it.
func (s *Sender) LastBarrier() time.Time { return time.UnixMicro(s.lastBarrier.Load()) }

// Run sends batches until ctx ends or one of them fails.
func (s *Sender) Run(ctx context.Context) error {
	for {
		batch, err := s.pending.take(ctx)
		if err != nil {
			return err
		}
		if err := s.process(ctx, batch); err != nil {
			return err
		}
	}
}

// process takes one batch all the way to Kafka.
func (s *Sender) process(ctx context.Context, batch *change.Batch) error {
	// No key is cleared, or looked up, while a reader could still find the old row (rule wait-until-visible).
	if err := s.parts.awaitVisible(ctx, batch.XIDs...); err != nil {
		return err
	}
	if err := s.lookUpAll(ctx, batch); err != nil {
		return err
	}

	// The keys go now, but the barrier and the position may have to follow a later batch (rule lookup-horizon).
	batch.Progress = s.horizon.Pass(batch.Progress)
	if batch.Progress.Barrier != nil {
		if err := s.checkShapes(ctx); err != nil {
			return err
		}
	}

	if err := s.send(ctx, batch); err != nil {
		return err
	}
	s.lastBarrier.Store(max(s.lastBarrier.Load(), batch.Progress.NotedAt))
	s.sent.Store(max(s.sent.Load(), batch.Progress.Complete))
	return nil
}

// SendFlushes sends flushes that belong to no commit. Other packages may call it only before Run.
func (s *Sender) SendFlushes(ctx context.Context, flushes []invalidation.Flush) error {
	return s.send(ctx, &change.Batch{Flushes: flushes})
}

// send writes a batch to all its partitions at once, and returns when Kafka has all of it.
func (s *Sender) send(ctx context.Context, batch *change.Batch) error {
	dealt, err := s.dealer.Deal(batch)
	for _, malformed := range dealt.Malformed {
		s.parts.Log.Error("ignoring a malformed request in the WAL", "error", malformed)
	}
	if err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, kafkaPatience)
	defer cancel()
	var writes errgroup.Group
	for partition, values := range dealt.Partitions {
		if len(values) > 0 {
			writes.Go(func() error { return s.write(ctx, partition, values) })
		}
	}
	return writes.Wait()
}

// write appends messages to one partition, and tries again until ctx ends. A message that arrives twice is harmless.
func (s *Sender) write(ctx context.Context, partition int, values [][]byte) error {
	records := make([]kafka.Record, len(values))
	for i, value := range values {
		records[i].Value = value
	}

	// Retry's own error is only that of ctx. Kafka's last one names the cause.
	var last error
	_ = loop.Retry(ctx, s.parts.Log, "write invalidations", func(ctx context.Context) error {
		last = s.parts.Bus.Write(ctx, kafka.Invalidations, partition, records...)
		return last
	})
	return last
}
