package invalidate

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// repeatGroup is the consumer group that clears keys a second time.
const repeatGroup = "stoker-repeater"

// Repeat clears the keys of settable families a second time, after a delay, until ctx ends.
//
// A client's SET takes no lease, so the first clear cannot stop this race: the client reads the
// row; the row changes; the key is cleared; the client stores the old value.
func (a *Applier) Repeat(ctx context.Context, bus *kafka.Bus) {
	// Second clears count in no metric and in no lag.
	again := New(a.states, a.fleet, 0, nil, a.log.With("repeated", true), nil)
	again.patience = a.patience

	loop.Every(ctx, a.log, "repeat invalidations", time.Second/4, func(ctx context.Context) error {
		return again.repeatWhileNeeded(ctx, bus)
	})
}

// repeatWhileNeeded stays in the consumer group for as long as some family is settable.
func (a *Applier) repeatWhileNeeded(ctx context.Context, bus *kafka.Bus) error {
	if !a.hasSettableFamily() {
		return nil
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		defer cancel()
		for a.hasSettableFamily() {
			if !loop.Sleep(ctx, time.Second) {
				return
			}
		}
	}()

	return bus.Consume(ctx, kafka.Invalidations, repeatGroup, func(ctx context.Context, partition *kafka.Partition) {
		newLane(a, partition.String(), repeatSource{states: a.states, partition: partition}).run(ctx)
	})
}

func (a *Applier) hasSettableFamily() bool {
	return slices.ContainsFunc(a.states.Current().Config.Families.All(), (*family.Family).Settable)
}

// repeatSource is a partition of cache-invalidations, as the source of a lane of second clears.
// It passes on no barrier, and leaves what is lost or unreadable for the first group to flush.
type repeatSource struct {
	states    *control.Watcher
	partition *kafka.Partition
}

func (s repeatSource) commit(next int64) { s.partition.Done(next) }

// receipt does nothing, since a receipt gives the time of the first clear.
func (repeatSource) receipt(int64) {}

// next returns a batch once its last message is due for the second clear.
func (s repeatSource) next(ctx context.Context) (ledger.Batch, error) {
	fetched, err := s.partition.Await(ctx)
	if err != nil {
		return ledger.Batch{}, err
	}

	cfg := s.states.Current().Config
	batch := ledger.Batch{Next: fetched.Next}
	var lastWritten time.Time
	for _, record := range fetched.Records {
		message, err := events.DecodeInvalidation(record.Value)
		if err != nil {
			continue
		}
		work, applies := invalidation.SecondClear(cfg, message, time.Since(record.Time))
		if !applies {
			continue
		}
		batch.Work.Add(work)
		if batch.Work.Size() > 0 {
			lastWritten = record.Time
		}
	}

	// The record's time is from another clock, which must not make the wait longer than the delay.
	untilDue := time.Until(lastWritten.Add(cfg.RepeatAfter))
	loop.Sleep(ctx, min(cfg.RepeatAfter, untilDue))
	return batch, ctx.Err()
}
