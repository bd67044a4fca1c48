package kafka

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	fetchBytes = 1 << 20
	// A dead letter is cut to these sizes, so that a broker cannot refuse it.
	deadLetterKeyBytes   = 1 << 10
	deadLetterValueBytes = 512 << 10
)

// Partition reads one partition. One goroutine may fetch from it, and any may call Done.
type Partition struct {
	ID int

	bus    *Bus
	client *kafkago.Client
	lag    prometheus.Gauge // nil outside a group
	topic  string

	next int64   // the offset to fetch; negative if the group has none here
	last *Record // the record before next, or nil
	// mustConfirm is set after a failed fetch. The next one then reads last again, to confirm that
	// the log is still the same one: a topic that has been recreated uses the same offsets.
	mustConfirm bool

	done     atomic.Int64   // the offset to commit
	progress *flight.Signal // raised when done changes
}

// Batch is the result of one fetch.
type Batch struct {
	Records []Record
	// Gap says that messages may have been missed before this batch: the group has
	// no offset, or the log no longer has it.
	Gap bool
	// Unread narrows a Gap: the group has no offset, and the log has all the messages that it ever had.
	Unread bool
	// Next is the offset to pass to Done.
	Next int64
}

func newPartition(bus *Bus, client *kafkago.Client, place Place, next int64, progress *flight.Signal) *Partition {
	p := &Partition{ID: place.Partition, bus: bus, client: client, topic: place.Topic, next: next, progress: progress}
	p.done.Store(next)
	return p
}

func (p *Partition) String() string { return Place{Topic: p.topic, Partition: p.ID}.String() }

// Await returns the next batch that has records or a gap. Its only error is that of ctx.
func (p *Partition) Await(ctx context.Context) (Batch, error) {
	for ctx.Err() == nil {
		batch, err := p.Fetch(ctx)
		if err != nil || len(batch.Records) > 0 || batch.Gap {
			return batch, err
		}
	}
	return Batch{}, ctx.Err()
}

// Fetch waits up to a second for messages, and through any outage. Its batch may be empty.
// Its only error is that of ctx.
func (p *Partition) Fetch(ctx context.Context) (batch Batch, err error) {
	err = loop.Retry(ctx, p.bus.log, "read "+p.String(), func(ctx context.Context) (err error) {
		batch, err = p.fetch(ctx)
		p.mustConfirm = err != nil
		return err
	})
	if err != nil {
		return batch, err
	}

	p.next = batch.Next
	switch {
	case batch.Gap:
		p.last = nil
	case len(batch.Records) > 0:
		p.last = &batch.Records[len(batch.Records)-1]
	}
	return batch, nil
}

// Done says that every message before next has been dealt with. The group is told soon afterwards.
func (p *Partition) Done(next int64) {
	previous := p.done.Swap(next)
	if previous != next {
		p.progress.Raise()
	}
}

// fetch is one try, which does not move p on. It uses Client.Fetch because kafkago.Reader hides gaps,
// delivers the control records of transactions as messages, and panics on some compacted logs.
func (p *Partition) fetch(ctx context.Context) (Batch, error) {
	if p.next < 0 {
		return p.rewind(ctx)
	}
	from := p.next
	confirming := p.mustConfirm && p.last != nil
	if confirming {
		from = p.last.Offset
	}

	reply, err := p.client.Fetch(ctx, &kafkago.FetchRequest{
		Topic: p.topic, Partition: p.ID, Offset: from, MinBytes: 1, MaxBytes: fetchBytes, MaxWait: time.Second,
	})
	switch {
	case err != nil:
		return Batch{}, err
	case errors.Is(reply.Error, kafkago.OffsetOutOfRange):
		return p.rewind(ctx)
	case reply.Error != nil:
		return Batch{}, reply.Error
	}
	if p.lag != nil {
		unfinished := reply.HighWatermark - max(0, p.done.Load())
		p.lag.Set(float64(max(0, unfinished)))
	}

	batch, sawLast, err := p.readBatch(reply.Records)
	if err != nil {
		return Batch{}, err
	}
	if confirming && !sawLast {
		if reply.HighWatermark <= from {
			// A leader that has just started may not have raised its high watermark yet.
			return Batch{}, errors.New("the log has not reached the last message that was read")
		}
		return p.rewind(ctx)
	}

	// If only control records lie ahead, the broker answers at once, and the caller would spin.
	if len(batch.Records) == 0 && reply.HighWatermark > p.next {
		loop.Sleep(ctx, 50*time.Millisecond)
	}
	return batch, nil
}

// readBatch returns the records of a reply from p.next on, and whether p.last was among the others.
func (p *Partition) readBatch(records kafkago.RecordReader) (batch Batch, sawLast bool, _ error) {
	batch.Next = p.next
	for {
		raw, err := records.ReadRecord()
		if errors.Is(err, io.EOF) {
			return batch, sawLast, nil
		}
		if err != nil {
			return Batch{}, false, err
		}
		key, keyErr := readAll(raw.Key)
		value, valueErr := readAll(raw.Value)
		if err := errors.Join(keyErr, valueErr); err != nil {
			return Batch{}, false, err
		}

		record := Record{Key: key, Value: value, Offset: raw.Offset, Time: raw.Time}
		if p.isLast(record) {
			sawLast = true
		}
		// A reply begins at the start of a stored batch, which may be before the offset asked for.
		if record.Offset >= batch.Next {
			batch.Records = append(batch.Records, record)
			batch.Next = record.Offset + 1
		}
	}
}

// isLast reports whether a record is the very one that the last batch ended with.
func (p *Partition) isLast(record Record) bool {
	if p.last == nil || record.Offset != p.last.Offset {
		return false
	}
	return record.Time.Equal(p.last.Time) && bytes.Equal(record.Value, p.last.Value)
}

func readAll(field kafkago.Bytes) ([]byte, error) {
	if field == nil {
		return nil, nil
	}
	defer func() { _ = field.Close() }()
	return kafkago.ReadAll(field)
}

// rewind returns a batch that reports a gap, and leads to the oldest record of the log.
func (p *Partition) rewind(ctx context.Context) (Batch, error) {
	reply, err := p.client.ListOffsets(ctx, &kafkago.ListOffsetsRequest{
		Topics: map[string][]kafkago.OffsetRequest{p.topic: {kafkago.FirstOffsetOf(p.ID)}},
	})
	if err != nil {
		return Batch{}, err
	}
	found := reply.Topics[p.topic]
	if len(found) == 0 {
		return Batch{}, kafkago.UnknownTopicOrPartition
	}
	oldest := max(0, found[0].FirstOffset)
	return Batch{Gap: true, Unread: p.next < 0 && oldest == 0, Next: oldest}, found[0].Error
}

// DeadLetter copies a record to the dead-letter topic, with the reason and its
// source as headers. It waits through any outage: its only error is that of ctx.
func (p *Partition) DeadLetter(ctx context.Context, record Record, reason error) error {
	why := fmt.Sprintf("%.1000s", reason)
	letter := Record{
		Key:   record.Key[:min(len(record.Key), deadLetterKeyBytes)],
		Value: record.Value[:min(len(record.Value), deadLetterValueBytes)],
		headers: []kafkago.Header{
			{Key: "stoker-version", Value: []byte("1")},
			{Key: "stoker-reason", Value: []byte(why)},
			{Key: "stoker-source", Value: fmt.Appendf(nil, "%s/%d", p, record.Offset)},
		},
	}
	err := loop.Retry(ctx, p.bus.log, "write a dead letter", func(ctx context.Context) error {
		return p.bus.WriteKeyed(ctx, DeadLetters, letter)
	})
	if err != nil {
		return err
	}

	p.bus.deadLetters.WithLabelValues(p.topic).Inc()
	p.bus.log.Warn("moved a message to the dead-letter topic", "from", p.String(), "offset", record.Offset, "reason", why)
	return nil
}
