package invalidate

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// repeatGroup is the consumer group that clears keys a second time.
const repeatGroup = "stoker-repeater"

// Repeat clears the keys of settable families a second time, after a delay, until ctx ends. It serves
// the messages in Kafka. The direct route has a tier of its own for this.
//
// A client's SET takes no lease, so the first clear cannot stop this race: the client reads the
// row; the row changes; the key is cleared; the client stores the old value.
func (a *Applier) Repeat(ctx context.Context, bus *kafka.Bus) {
	again := a.repeater()
	loop.Every(ctx, a.log, "repeat invalidations", time.Second/4, func(ctx context.Context) error {
		return again.repeatWhileNeeded(ctx, bus)
	})
}

// repeater returns an Applier for second clears, which count in no metric and in no lag.
func (a *Applier) repeater() *Applier {
	again := New(a.db, a.states, a.fleet, 0, nil, a.log.With("repeated", true), nil)
	again.patience = a.patience
	return again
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

	due := secondClears{settings: s.states.Current().Config}
	for _, record := range fetched.Records {
		message, err := events.DecodeInvalidation(record.Value)
		if err == nil && !message.Direct {
			due.add(message, record.Time)
		}
	}
	return due.await(ctx, fetched.Next)
}

// secondClears gathers a batch of them.
type secondClears struct {
	settings *config.Config
	work     invalidation.Work
	lastSent time.Time
}

func (c *secondClears) add(message events.Invalidation, sent time.Time) {
	work, applies := invalidation.SecondClear(c.settings, message, time.Since(sent))
	if applies && work.Size() > 0 {
		c.work.Add(work)
		c.lastSent = sent
	}
}

// await returns the batch once its last message is due. Its only error is that of ctx.
func (c *secondClears) await(ctx context.Context, next int64) (ledger.Batch, error) {
	// A record's time is from another clock, which must not make the wait longer than the delay.
	untilDue := time.Until(c.lastSent.Add(c.settings.RepeatAfter))
	loop.Sleep(ctx, min(c.settings.RepeatAfter, untilDue))
	return ledger.Batch{Work: c.work, Next: next}, ctx.Err()
}
