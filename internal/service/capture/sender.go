package capture

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// messageBytes of keys stay below Kafka's limit even if JSON escapes every byte.
	messageBytes = 100 << 10
	// kafkaPatience outlasts the election of a partition's new leader.
	kafkaPatience = 15 * time.Second
)

// sender writes batches to Kafka, one after the other.
type sender struct {
	*Capture
	incarnation string
	partitions  int
	turn        int
	horizon     horizon
	shapes      catalog.Shapes
	sent        atomic.Uint64 // Kafka has every transaction before this position
	marked      atomic.Int64  // the latest time of a marker among them
}

func (s *sender) run(ctx context.Context, pending *queue) error {
	for {
		b, err := pending.take(ctx)
		if err == nil {
			err = s.process(ctx, b)
		}
		if err != nil {
			return err
		}
	}
}

func (s *sender) process(ctx context.Context, b *batch) error {
	if err := s.awaitVisible(ctx, b.xids...); err != nil {
		return err
	}
	depth, err := s.lookUp(ctx, b)
	if err == nil && depth > 0 {
		var after watermark.Position // a marker, so that the stream is sure to pass it
		after, err = s.db.Emit(ctx, invalidation.Note{})
		s.horizon.until, s.horizon.depth = after.LSN, max(s.horizon.depth, depth)
	}
	if b.progress = s.horizon.pass(b.progress); err == nil && b.marker != nil {
		err = s.checkShapes(ctx)
	}
	if err == nil {
		err = s.send(ctx, b)
	}
	if err == nil {
		s.marked.Store(max(s.marked.Load(), b.marked))
		s.sent.Store(max(s.sent.Load(), b.complete))
	}
	return err
}

// send deals the messages to the partitions in turn. Clears may be applied in
// any order, so only a marker's place matters: behind the rest, in each partition.
func (s *sender) send(ctx context.Context, b *batch) error {
	records := make([][]kafka.Record, s.partitions)
	for _, m := range b.messages() {
		value, err := m.Encode()
		if err != nil {
			s.log.Error("ignoring a malformed request in the WAL", "error", err)
			continue
		}
		s.turn = (s.turn + 1) % s.partitions
		records[s.turn] = append(records[s.turn], kafka.Record{Value: value})
	}
	if b.marker != nil {
		value, err := events.Invalidation{
			SchemaVersion: events.Version, Kind: events.KindMarker, LSN: b.marker.lsn, CommitTime: b.marker.time.UnixMilli(),
			Incarnation: s.incarnation, Partitions: s.partitions,
		}.Encode()
		if err != nil {
			return err
		}
		for p := range records {
			records[p] = append(records[p], kafka.Record{Value: value})
		}
	}

	ctx, cancel := context.WithTimeout(ctx, kafkaPatience)
	defer cancel()
	var writes errgroup.Group
	for p := range records {
		if len(records[p]) > 0 {
			writes.Go(func() (err error) {
				_ = loop.Retry(ctx, s.log, "write invalidations", func(ctx context.Context) error {
					err = s.bus.Write(ctx, kafka.Invalidations, p, records[p]...)
					return err
				})
				return err
			})
		}
	}
	return writes.Wait()
}

func (b *batch) messages() []events.Invalidation {
	var messages []events.Invalidation
	base := events.Invalidation{SchemaVersion: events.Version, LSN: b.newest}
	if !b.oldest.IsZero() {
		base.CommitTime = b.oldest.UnixMilli()
	}
	for _, f := range b.flushes {
		m := base
		m.Kind, m.Family, m.Pattern, m.Types, m.Reason = events.KindFlush, f.Family, f.Pattern, f.Types, string(f.Reason)
		messages = append(messages, m)
	}
	for family, keys := range b.keys {
		slices.Sort(keys)
		for keys = slices.Compact(keys); len(keys) > 0; {
			n := 0
			for size := 0; n < len(keys) && size < messageBytes; n++ {
				size += len(keys[n]) + 3
			}
			m := base
			m.Kind, m.Family, m.Keys, keys = events.KindKeys, family, keys[:n], keys[n:]
			messages = append(messages, m)
		}
	}
	return messages
}
