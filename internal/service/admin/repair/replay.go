package repair

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// kafkaPatience is how long a catch-up waits for a sign of life from Kafka, and journalPatience for the journal's end.
	kafkaPatience   = time.Second
	journalPatience = 5 * time.Second
	journalPoll     = 20 * time.Millisecond
)

var errNoLongerInKafka = errors.New("its last heartbeat is no longer in Kafka")

// replayMissed finds what node n has missed, whose new term state has. It reads every partition from n's last barrier
// on, and passes n's keys to forget. It returns a test for the keys of the families that were flushed meanwhile, or nil if none was.
func (r *Repairer) replayMissed(
	ctx context.Context, state *deployment.State, n topology.Node, progress []watermark.Barrier, forget func([]string) error,
) (flushed func(key string) bool, _ error) {
	if err := r.checkJournal(ctx, len(progress)); err != nil {
		return nil, err
	}

	// Rule journal-end: a catch-up reads until each partition has a barrier from after the new term. Without it: a key is cleared on
	// a primary, whose replica lags; the journal does not have it yet; the replica is promoted, reads the journal
	// to its end, and is trusted with the old value.
	missed := missedMessages{incarnation: state.Incarnation, fromSlot: !state.Config.Debezium.On()}
	if state.Config.Format != config.FirstFormat {
		afterTerm, err := r.db.Emit(ctx, invalidation.Note{})
		if err != nil {
			return nil, err
		}
		missed.until = afterTerm.LSN
	}

	elsewhere := func(key string) bool {
		return state.Holder(topology.Source, key) != n && state.Holder(topology.Target, key) != n
	}
	forgetOwn := func(keys []string) error { return forget(slices.DeleteFunc(keys, elsewhere)) }
	for _, from := range progress {
		if err := r.replayPartition(ctx, &missed, from, forgetOwn); err != nil {
			return nil, err
		}
	}
	return missed.flushed(state), nil
}

// checkJournal returns why a shard that has an offset in so many partitions cannot catch up.
func (r *Repairer) checkJournal(ctx context.Context, known int) error {
	if r.bus == nil {
		return errors.New("there is no Kafka to catch up from")
	}
	if err := r.bus.PingWithin(ctx, kafkaPatience); err != nil {
		return err
	}
	partitions, err := r.bus.Partitions(ctx, kafka.Invalidations)
	if err == nil && partitions != known {
		return fmt.Errorf("it has had heartbeats from %d of %d partitions", known, partitions)
	}
	return err
}

// replayPartition reads one partition to its end, and waits there if the barrier that ends the replay has yet to come.
func (r *Repairer) replayPartition(ctx context.Context, missed *missedMessages, from watermark.Barrier, forget func([]string) error) error {
	reading := partitionRead{from: from, next: from.Offset}
	visit := func(records []kafka.Record) error {
		keys, err := missed.read(&reading, records)
		if err != nil {
			return err
		}
		return forget(keys)
	}

	began := time.Now()
	for {
		err := r.bus.Forward(ctx, kafka.Invalidations, from.Partition, reading.next, visit)
		switch {
		case err != nil:
			return err
		case reading.lastBarrier > 0 && reading.lastBarrier >= missed.until:
			return nil
		case missed.until == 0:
			return errNoLongerInKafka
		case time.Since(began) > journalPatience || !loop.Sleep(ctx, journalPoll):
			return errors.New("the journal is behind: is an invalidator writing to Kafka?")
		}
	}
}

// missedMessages collects the flushes of a replay, so that one scan at its end serves them all.
type missedMessages struct {
	incarnation string
	// fromSlot says that a message has the position of a commit. Debezium gives that of the write, which a barrier can pass.
	fromSlot bool
	// until is the position of a note from after the new term. It is 0 at the first format, where every clear comes from Kafka.
	until   uint64
	flushes []invalidation.Flush
}

// partitionRead is how far a replay has come in one partition.
type partitionRead struct {
	from        watermark.Barrier
	next        int64
	lastBarrier uint64 // the highest position of any barrier so far, or 0
}

// read returns the keys in the next batch of a partition.
func (m *missedMessages) read(reading *partitionRead, records []kafka.Record) (keys []string, _ error) {
	for _, record := range records {
		message, err := events.DecodeInvalidation(record.Value)
		if err != nil {
			return nil, fmt.Errorf("a message that it missed is malformed: %w", err)
		}
		reading.next = record.Offset + 1

		// A bookmark lies a little before its barrier, and the shard has had the commits between the two.
		hasHad := m.fromSlot && message.Direct && message.LSN != 0 && message.LSN <= reading.from.LSN
		if hasHad && message.Kind != events.KindMarker {
			continue
		}

		flush := invalidation.FlushIn(message)
		switch {
		case message.Kind == events.KindMarker && message.Incarnation == m.incarnation:
			// The first barrier is the shard's last or an earlier one. A topic that was made anew has later ones at the same offsets.
			if reading.lastBarrier == 0 && message.LSN > reading.from.LSN {
				return nil, errNoLongerInKafka
			}
			reading.lastBarrier = max(reading.lastBarrier, message.LSN)
		case message.Kind == events.KindFlush && !slices.Contains(m.flushes, flush):
			m.flushes = append(m.flushes, flush)
		}
		keys = append(keys, message.Keys...)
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
