package controller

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

// replayMissed is shards.Replay.Missed for node n: it reads every partition from n's last marker to its end.
func replayMissed(ctx context.Context, b *kafka.Bus, state *deployment.State, n topology.Node, progress []watermark.Barrier, forget func([]string) error) (func(key string) bool, error) {
	partitions, err := b.Partitions(ctx, kafka.Invalidations)
	if err != nil {
		return nil, err
	}
	if partitions != len(progress) {
		return nil, fmt.Errorf("it has had heartbeats from %d of %d partitions", len(progress), partitions)
	}
	var missed []invalidation.Flush
	for _, from := range progress {
		if err := b.Forward(ctx, kafka.Invalidations, from.Partition, from.Offset, func(records []kafka.Record) error {
			var keys []string
			for _, r := range records {
				switch m, err := events.DecodeInvalidation(r.Value); {
				case err != nil:
					return fmt.Errorf("a message that it missed is malformed: %w", err)
				case r.Offset == from.Offset && (m.Kind != events.KindMarker || m.LSN != from.LSN):
					return errors.New("its last heartbeat is no longer in Kafka")
				case m.Kind == events.KindFlush:
					if flush := invalidation.FlushIn(m); !slices.Contains(missed, flush) {
						missed = append(missed, flush)
					}
				default:
					keys = append(keys, m.Keys...)
				}
			}
			return forget(slices.DeleteFunc(keys, func(key string) bool {
				return state.Holder(topology.Source, key) != n && state.Holder(topology.Target, key) != n
			}))
		}); err != nil {
			return nil, err
		}
	}
	var flushed []invalidation.Selection
	for _, f := range missed {
		flushed = append(flushed, invalidation.Selections(state, f)...)
	}
	if len(flushed) == 0 {
		return nil, nil
	}
	return func(key string) bool {
		return slices.ContainsFunc(flushed, func(s invalidation.Selection) bool { return s.Match(key) })
	}, nil
}
