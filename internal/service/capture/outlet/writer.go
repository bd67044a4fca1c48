package outlet

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/store/kafka"
)

// kafkaPatience outlasts the election of a partition's new leader.
const kafkaPatience = 15 * time.Second

// writer writes to topic cache-invalidations. It serves one goroutine.
type writer struct {
	bus    *kafka.Bus
	log    *slog.Logger
	dealer change.Dealer
}

// write returns when Kafka has all of a round. ends has the offset after the keys and flushes in each partition that got any.
func (w *writer) write(ctx context.Context, round change.Round) (ends map[int]int64, _ error) {
	dealt, err := w.dealer.Deal(round)
	for _, malformed := range dealt.Malformed {
		w.log.Error("ignoring a malformed request in the WAL", "error", malformed)
	}
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(ctx, kafkaPatience)
	defer cancel()
	ends, err = w.writeStep(ctx, dealt.First)
	if err != nil {
		return nil, err
	}
	_, err = w.writeStep(ctx, dealt.Then)
	return ends, err
}

// writeStep writes to all partitions at once.
func (w *writer) writeStep(ctx context.Context, step change.Step) (map[int]int64, error) {
	next := make([]int64, len(step))
	var writes errgroup.Group
	for partition, values := range step {
		if len(values) > 0 {
			writes.Go(func() (err error) {
				next[partition], err = w.append(ctx, partition, values)
				return err
			})
		}
	}
	err := writes.Wait()

	ends := map[int]int64{}
	for partition, offset := range next {
		if offset > 0 {
			ends[partition] = offset
		}
	}
	return ends, err
}

// append writes messages to one partition, and tries again until ctx ends. A message that arrives twice is harmless.
func (w *writer) append(ctx context.Context, partition int, values [][]byte) (next int64, _ error) {
	records := make([]kafka.Record, len(values))
	for i, value := range values {
		records[i].Value = value
	}

	// Retry's own error is only that of ctx. Kafka's last one names the cause.
	var last error
	_ = loop.Retry(ctx, w.log, "write invalidations", func(ctx context.Context) error {
		next, last = w.bus.Append(ctx, kafka.Invalidations, partition, records...)
		return last
	})
	return next, last
}
