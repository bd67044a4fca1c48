package capture

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/format/debezium"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// debeziumOffsets is where to go on reading. It lies in Postgres, so that one process reads all partitions.
type debeziumOffsets struct {
	Source config.Debezium  `json:"source"`
	Next   map[string]int64 `json:"next"` // by bus.Place
}

// topics reads Debezium's topics. Each fetched batch has a number, which the sender counts as its position.
type topics struct {
	*session
	source   config.Debezium
	advanced flight.Signal

	collecting sync.Mutex // held while the collector works, which may wait for Kafka
	events     envelopes

	mu      sync.Mutex
	reading map[kafka.Place]int64 // the offset after what the collector has
	number  uint64
	unsent  []fetched
}

type fetched struct {
	number uint64
	place  kafka.Place
	next   int64
}

// readDebezium captures from Debezium's topics. It returns nil at once if another process does.
func (c *Capture) readDebezium(ctx context.Context, state *deployment.State) error {
	if ours, err := c.db.TakeRole(ctx, control.Capturer, c.id); !ours {
		return err
	}
	defer c.db.Resign(ctx, control.Capturer, c.id)
	source := state.Config.Debezium
	from, err := c.readRecord(ctx, state.Incarnation)
	if err != nil {
		return err
	}
	ends, err := c.listTopics(ctx, source)
	if err != nil {
		return err
	}
	var gap invalidation.Reason
	if from.offsets == nil || from.offsets.Source != source {
		from.offsets = &debeziumOffsets{source, map[string]int64{}}
		for place, end := range ends {
			from.offsets.Next[place.String()] = end
		}
		// A flush stands for all that the topics already have, unless nothing has ever been cached.
		if !state.NeverCached() {
			gap = invalidation.ReasonKafkaGap
		}
	}
	s, err := c.begin(ctx, state, from, gap)
	if err == nil {
		err = record{offsets: from.offsets}.save(ctx, c.db, state.Incarnation)
	}
	if err != nil {
		return err
	}
	t := &topics{session: s, source: source, events: envelopes{collector: s.collector}, reading: map[kafka.Place]int64{}}
	return s.run(ctx, func(ctx context.Context) error { return t.run(ctx, from.offsets) })
}

// listTopics returns the end of each partition that exists so far.
func (c *Capture) listTopics(ctx context.Context, source config.Debezium) (map[kafka.Place]int64, error) {
	ends, err := c.bus.Ends(ctx, source.Topic, source.TopicPrefix)
	if source.Topic != "" && len(ends) > 1 {
		err = fmt.Errorf("topic %s has %d partitions, so Sync could overtake a change: recreate it with one, or use debezium.topic_prefix", source.Topic, len(ends))
	}
	return ends, err
}

// run starts a reader for each partition as it appears, and saves the offsets.
func (t *topics) run(ctx context.Context, saved *debeziumOffsets) error {
	readers, reading := errgroup.WithContext(ctx)
	readers.Go(func() error {
		started := map[kafka.Place]bool{}
		for {
			if ours, err := t.db.TakeRole(reading, control.Capturer, t.id); !ours {
				return errors.Join(err, errors.New("another process has taken over"))
			}
			ends, err := t.listTopics(reading, t.source)
			if err = errors.Join(err, t.save(reading, saved)); err != nil {
				return err
			}
			for place := range ends {
				if next := saved.Next[place.String()]; !started[place] {
					started[place] = true
					t.advance(place, next)
					readers.Go(func() error { return t.read(reading, place, t.bus.Open(place, next)) })
				}
			}
			if !loop.Sleep(reading, checkInterval) {
				return reading.Err()
			}
		}
	})
	err := readers.Wait()
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = t.save(last, saved) // or the next process repeats a second's work
	return err
}

func (t *topics) save(ctx context.Context, saved *debeziumOffsets) error {
	sent := t.out.sent.Load()
	t.mu.Lock()
	n := 0
	for ; n < len(t.unsent) && t.unsent[n].number <= sent; n++ {
		saved.Next[t.unsent[n].place.String()] = t.unsent[n].next
	}
	t.unsent = t.unsent[n:]
	t.mu.Unlock()
	if n == 0 {
		return nil
	}
	return record{offsets: saved, marked: time.UnixMicro(t.out.marked.Load())}.save(ctx, t.db, t.out.incarnation)
}

func (t *topics) advance(place kafka.Place, next int64) {
	t.mu.Lock()
	t.reading[place] = next
	t.mu.Unlock()
	t.advanced.Raise()
}

func (t *topics) read(ctx context.Context, place kafka.Place, p *kafka.Partition) error {
	afterDelete := false
	for {
		batch, err := p.Fetch(ctx)
		if err != nil {
			return err
		}
		if len(batch.Records) == 0 && !batch.Gap {
			continue
		}
		events := make([]debezium.Event, len(batch.Records))
		for i, r := range batch.Records {
			if events[i], err = debezium.Decode(r.Key, r.Value); err != nil {
				if err := p.DeadLetter(ctx, r, err); err != nil {
					return err
				}
			}
		}
		if t.source.Topic == "" && slices.ContainsFunc(events, func(e debezium.Event) bool { return e.Op == debezium.Message }) {
			if err := t.awaitOthers(ctx, place); err != nil {
				return err
			}
		}
		if afterDelete, err = t.collect(ctx, place, batch, events, afterDelete); err != nil {
			return err
		}
		p.Done(batch.Next)
		t.advance(place, batch.Next)
	}
}

func (t *topics) collect(ctx context.Context, place kafka.Place, batch kafka.Batch, events []debezium.Event, afterDelete bool) (_ bool, err error) {
	t.collecting.Lock()
	defer t.collecting.Unlock()
	if batch.Gap {
		t.events.lose(invalidation.ReasonKafkaGap)
	}
	for _, e := range events {
		switch {
		case e.Op == "":
			t.events.lose(invalidation.ReasonUnreadable)
		case e.Op == debezium.Tombstone && !afterDelete:
			err = t.events.tombstone(ctx, place.Topic, e)
		case e.Op != debezium.Tombstone && e.Op != debezium.Other:
			err = t.events.take(ctx, e)
		}
		if afterDelete = e.Op == debezium.Delete; err != nil {
			return false, err
		}
	}
	t.mu.Lock()
	t.number++
	number := t.number
	t.unsent = append(t.unsent, fetched{number, place, batch.Next})
	t.mu.Unlock()
	t.pending.reach(number)
	return afterDelete, nil
}

// awaitOthers keeps a marker behind what the tables' topics have by now, so that a
// heartbeat shows their backlog. It cannot know of changes that Debezium has yet to write.
func (t *topics) awaitOthers(ctx context.Context, own kafka.Place) error {
	ends, err := t.listTopics(ctx, t.source)
	for err == nil {
		advanced := t.advanced.Next()
		t.mu.Lock()
		maps.DeleteFunc(ends, func(place kafka.Place, end int64) bool { return place.Topic == own.Topic || t.reading[place] >= end })
		t.mu.Unlock()
		if len(ends) == 0 {
			break
		}
		loop.Wait(ctx, checkInterval, advanced)
		err = ctx.Err()
	}
	return err
}
