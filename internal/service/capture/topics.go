package capture

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/format/debezium"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// topics is a session that reads Debezium's topics, with a goroutine for each partition.
type topics struct {
	*session
	saved   *replication.DebeziumOffsets // only readAll and discover use it, and never at once
	fetches *fetchLog

	collecting sync.Mutex // locked while the collector works, which may wait for the outlet
	envelopes  envelopes
}

func newTopics(session *session, saved *replication.DebeziumOffsets) *topics {
	return &topics{
		session:   session,
		saved:     saved,
		fetches:   newFetchLog(),
		envelopes: envelopes{db: session.parts.DB, collector: session.collector, changes: session.changes},
	}
}

// readAll reads every partition until something fails.
func (t *topics) readAll(ctx context.Context) error {
	readers, reading := errgroup.WithContext(ctx)
	readers.Go(func() error { return t.discover(reading, readers) })
	err := readers.Wait()

	// If this fails, the next process repeats a second's work.
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), handOverTimeout)
	defer cancel()
	_ = t.save(last)
	return err
}

// discover starts a reader for each partition as it appears. Meanwhile it renews the role and saves the offsets.
func (t *topics) discover(ctx context.Context, readers *errgroup.Group) error {
	started := map[kafka.Place]bool{}
	for {
		taken, err := t.parts.DB.TakeRole(ctx, control.Capturer, t.id)
		if !taken {
			return errors.Join(err, errors.New("another process has taken over"))
		}
		ends, err := t.listTopics(ctx, t.source)
		if err := errors.Join(err, t.save(ctx)); err != nil {
			return err
		}

		for place := range ends {
			if started[place] {
				continue
			}
			started[place] = true
			next := t.saved.Next[place.String()]
			t.fetches.advance(place, next)
			readers.Go(func() error { return t.read(ctx, place, next) })
		}

		if !loop.Sleep(ctx, checkInterval) {
			return ctx.Err()
		}
	}
}

// save records the offsets after the fetches whose invalidations the outlet has settled.
func (t *topics) save(ctx context.Context) error {
	settled, err := t.outlet.Settle(ctx)
	if err != nil || !t.fetches.settle(settled.Complete, t.saved.Next) {
		return err
	}
	record := replication.Record{Offsets: t.saved, LastBarrier: time.UnixMicro(settled.NotedAt)}
	return record.Save(ctx, t.parts.DB, t.incarnation)
}

// read gives one partition's events to the collector, from the offset next on.
func (t *topics) read(ctx context.Context, place kafka.Place, next int64) error {
	partition := t.outlets.Bus.Open(place, next)
	position := &cursor{place: place}
	for {
		batch, err := partition.Fetch(ctx)
		if err != nil {
			return err
		}
		if len(batch.Records) == 0 && !batch.Gap {
			continue
		}
		events, err := decodeRecords(ctx, partition, batch.Records)
		if err != nil {
			return err
		}

		manyTopics := t.source.Topic == ""
		if manyTopics && slices.ContainsFunc(events, isMessage) {
			if err := t.awaitOtherTopics(ctx, place.Topic); err != nil {
				return err
			}
		}

		if err := t.collect(ctx, position, batch, events); err != nil {
			return err
		}
		partition.Done(batch.Next)
		t.fetches.advance(place, batch.Next)
	}
}

func isMessage(event debezium.Event) bool { return event.Op == debezium.Message }

// decodeRecords returns an event for each record. One that cannot be read
// goes to the dead letters, and its event is the zero Event.
func decodeRecords(ctx context.Context, partition *kafka.Partition, records []kafka.Record) ([]debezium.Event, error) {
	events := make([]debezium.Event, len(records))
	for i, record := range records {
		event, unreadable := debezium.Decode(record.Key, record.Value)
		if unreadable == nil {
			events[i] = event
			continue
		}
		if err := partition.DeadLetter(ctx, record, unreadable); err != nil {
			return nil, err
		}
	}
	return events, nil
}

// collect gives the events of one fetch to the collector, and enters the fetch in the log.
func (t *topics) collect(ctx context.Context, position *cursor, batch kafka.Batch, events []debezium.Event) error {
	t.collecting.Lock()
	defer t.collecting.Unlock()

	if batch.Gap {
		t.envelopes.flushAll(invalidation.ReasonKafkaGap)
	}
	for _, event := range events {
		if err := t.envelopes.take(ctx, position, event); err != nil {
			return err
		}
	}

	number := t.fetches.enter(position.place, batch.Next)
	t.collector.Reach(number)
	return nil
}

// awaitOtherTopics keeps a note behind what the tables' topics have by now, so that a heartbeat
// shows their backlog. It cannot know of changes that Debezium has yet to write.
func (t *topics) awaitOtherTopics(ctx context.Context, own string) error {
	ends, err := t.listTopics(ctx, t.source)
	if err != nil {
		return err
	}
	maps.DeleteFunc(ends, func(place kafka.Place, _ int64) bool { return place.Topic == own })

	for {
		advanced := t.fetches.advanced.Next()
		t.fetches.dropReached(ends)
		if len(ends) == 0 {
			return nil
		}
		if !loop.Wait(ctx, checkInterval, advanced) {
			return ctx.Err()
		}
	}
}
