package repair

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

// replayMissed is shards.Replay.Missed for node n. It reads every partition from n's last barrier to its end, and passes
// n's keys to forget. It returns a test for the keys of the families that were flushed meanwhile, or nil if none was.
func replayMissed(
	ctx context.Context, bus *kafka.Bus, state *deployment.State, n topology.Node,
	progress []watermark.Barrier, forget func([]string) error,
) (flushed func(key string) bool, _ error) {
	partitions, err := bus.Partitions(ctx, kafka.Invalidations)
	if err != nil {
		return nil, err
	}
	if partitions != len(progress) {
		return nil, fmt.Errorf("it has had heartbeats from %d of %d partitions", len(progress), partitions)
	}

	elsewhere := func(key string) bool {
		return state.Holder(topology.Source, key) != n && state.Holder(topology.Target, key) != n
	}
	var missed missedMessages
	for _, from := range progress {
		err := bus.Forward(ctx, kafka.Invalidations, from.Partition, from.Offset, func(records []kafka.Record) error {
			keys, err := missed.read(from, records)
			if err != nil {
				return err
			}
			return forget(slices.DeleteFunc(keys, elsewhere))
		})
		if err != nil {
			return nil, err
		}
	}
	return missed.flushed(state), nil
}

// missedMessages collects the flushes of a replay, so that one scan at its end serves them all.
type missedMessages struct {
	flushes []invalidation.Flush
}

// read returns the keys in a batch of the partition that is being read from a barrier on.
func (m *missedMessages) read(from watermark.Barrier, records []kafka.Record) (keys []string, _ error) {
	for _, record := range records {
		message, err := events.DecodeInvalidation(record.Value)
		if err != nil {
			return nil, fmt.Errorf("a message that it missed is malformed: %w", err)
		}
		// A topic that was made anew has other messages at the same offsets.
		isBarrier := message.Kind == events.KindMarker && message.LSN == from.LSN
		if record.Offset == from.Offset && !isBarrier {
			return nil, errors.New("its last heartbeat is no longer in Kafka")
		}

		if message.Kind != events.KindFlush {
			keys = append(keys, message.Keys...)
			continue
		}
		if flush := invalidation.FlushIn(message); !slices.Contains(m.flushes, flush) {
			m.flushes = append(m.flushes, flush)
		}
	}
	return keys, nil
}

// flushed returns a test for the keys that the flushes cover, or nil if they cover none.
func (m *missedMessages) flushed(state *deployment.State) func(key string) bool {
	var selections []invalidation.Selection
	for _, flush := range m.flushes {
		selections = append(selections, invalidation.Selections(state, flush)...)
	}
	if len(selections) == 0 {
		return nil
	}
	return func(key string) bool {
		return slices.ContainsFunc(selections, func(s invalidation.Selection) bool { return s.Match(key) })
	}
}
