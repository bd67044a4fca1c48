package outlet

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/kafka"
)

const (
	// handOverPatience is how long a tier waits for its consumer group, beyond its own patience.
	handOverPatience = 15 * time.Second
	handOverPoll     = 100 * time.Millisecond
)

// takeOver waits until a tier's consumer group has applied what earlier sessions wrote to Kafka (rule hand-over).
// If that cannot be seen in time, the tier flushes every family in its place.
func (o *directOutlet) takeOver(ctx context.Context, tier direct.Tier, queue *direct.Queue) {
	var instead []invalidation.Flush
	if err := o.awaitGroup(ctx, tier); err != nil {
		if ctx.Err() != nil {
			return
		}
		o.Log.Info("Kafka may have invalidations from before the direct route that a tier has not applied: it flushes in their place",
			"tier", tier.Name, "cause", err)
		instead = invalidation.FlushAll(o.States.Current().Config, invalidation.ReasonKafkaGap)
	}
	o.book.EndInheritance(queue, instead, time.Now())

	// A Sync may be waiting for a barrier that was withheld. If this fails, the next heartbeat serves.
	_, _ = o.DB.Emit(ctx, invalidation.Note{})
}

// awaitGroup returns nil once the tier's group has committed all that the topic had when it was first seen.
func (o *directOutlet) awaitGroup(ctx context.Context, tier direct.Tier) error {
	if o.Bus == nil {
		return errors.New("there is no Kafka")
	}
	ctx, cancel := context.WithTimeout(ctx, handOverPatience+tier.Patience)
	defer cancel()

	var ends []int64
	err := loop.Retry(ctx, o.Log, "find the end of the invalidations in Kafka", func(ctx context.Context) (err error) {
		ends, err = o.Bus.NextOffsets(ctx, kafka.Invalidations)
		return err
	})
	if err != nil {
		return errors.New("Kafka does not answer") //nolint:staticcheck // a name
	}

	for {
		committed, err := o.Bus.Committed(ctx, kafka.Invalidations, tier.Name)
		if err == nil && hasPassed(committed, ends) {
			return nil
		}
		if !loop.Sleep(ctx, handOverPoll) {
			return errors.New("its consumer group has not come to the end")
		}
	}
}

// hasPassed reports whether a group has committed the ends of all partitions. A group with no offset has not, even in an empty
// partition: the topic may have been made anew, and the group commits only once it has flushed for that.
func hasPassed(committed, ends []int64) bool {
	return slices.EqualFunc(committed, ends, func(offset, end int64) bool { return offset >= end })
}

// noteJoining waits until the tier's consumer group has an offset in every partition, and has the account say so.
func (o *directOutlet) noteJoining(ctx context.Context, tier direct.Tier, queue *direct.Queue) {
	for {
		committed, err := o.Bus.Committed(ctx, kafka.Invalidations, tier.Name)
		if err == nil && !slices.Contains(committed, kafka.NoOffset) {
			queue.SetJoined()
			return
		}
		if !loop.Sleep(ctx, time.Second) {
			return
		}
	}
}
