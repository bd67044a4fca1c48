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
	fetchBytes      = 1 << 20
	deadLetterBytes = 512 << 10
)

// Partition is a partition that this process has been given.
type Partition struct {
	ID int

	bus    *Bus
	client *kafkago.Client
	lag    prometheus.Gauge // nil outside a group
	topic  string
	next   int64 // negative if the group has no offset here
	// last is the record before next. After a failure it is read again, to make sure
	// that the log is still the same one: a recreated topic reuses offsets.
	last     *Record
	doubt    bool
	done     atomic.Int64
	progress *flight.Signal
}

// Batch is the result of one fetch. It may be empty.
type Batch struct {
	Records []Record
	// Gap says that messages may have been missed before this batch: the group has
	// no offset, or the log no longer has it.
	Gap bool
	// Next is the offset to pass to Done.
	Next int64
}

func newPartition(b *Bus, client *kafkago.Client, place Place, next int64, progress *flight.Signal) *Partition {
	p := &Partition{ID: place.Partition, bus: b, client: client, topic: place.Topic, next: next, progress: progress}
	p.done.Store(next)
	return p
}

// Fetch waits up to a second for messages, and through any outage. Its only error is that of ctx.
func (p *Partition) Fetch(ctx context.Context) (batch Batch, err error) {
	err = loop.Retry(ctx, p.bus.log, "read "+p.String(), func(ctx context.Context) (err error) {
		batch, err = p.fetch(ctx)
		p.doubt = err != nil
		return err
	})
	if err != nil {
		return batch, err
	}
	if p.next = batch.Next; batch.Gap {
		p.last = nil
	} else if n := len(batch.Records); n > 0 {
		p.last = &batch.Records[n-1]
	}
	return batch, nil
}

// Done says that every message before next has been dealt with.
func (p *Partition) Done(next int64) {
	if p.done.Swap(next) != next {
		p.progress.Raise()
	}
}

func (p *Partition) String() string { return Place{p.topic, p.ID}.String() }

// fetch uses Client.Fetch because kafkago.Reader hides gaps, delivers transaction
// markers as messages, and panics on some compacted logs.
func (p *Partition) fetch(ctx context.Context) (Batch, error) {
	if p.next < 0 {
		return p.rewind(ctx)
	}
	from, confirmed := p.next, !p.doubt || p.last == nil
	if !confirmed {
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
		p.lag.Set(float64(max(0, reply.HighWatermark-max(0, p.done.Load()))))
	}
	batch := Batch{Next: p.next}
	for {
		r, err := reply.Records.ReadRecord()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return Batch{}, err
		}
		key, err1 := readAll(r.Key)
		value, err2 := readAll(r.Value)
		if err := errors.Join(err1, err2); err != nil {
			return Batch{}, err
		}
		confirmed = confirmed || r.Offset == from && r.Time.Equal(p.last.Time) && bytes.Equal(value, p.last.Value)
		if r.Offset >= batch.Next { // a reply begins at the start of a stored batch
			batch.Records, batch.Next = append(batch.Records, Record{Key: key, Value: value, Offset: r.Offset, Time: r.Time}), r.Offset+1
		}
	}
	if !confirmed && reply.HighWatermark <= from {
		// A leader that has just started may not have raised its high watermark yet.
		return Batch{}, errors.New("the log has not reached the last message that was read")
	}
	if !confirmed {
		return p.rewind(ctx)
	}
	if len(batch.Records) == 0 && reply.HighWatermark > p.next {
		loop.Sleep(ctx, 50*time.Millisecond) // only transaction markers lie ahead, so the broker does not wait
	}
	return batch, nil
}

func readAll(b kafkago.Bytes) ([]byte, error) {
	if b == nil {
		return nil, nil
	}
	defer func() { _ = b.Close() }()
	return kafkago.ReadAll(b)
}

func (p *Partition) rewind(ctx context.Context) (Batch, error) {
	name := p.topic
	reply, err := p.client.ListOffsets(ctx, &kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{name: {kafkago.FirstOffsetOf(p.ID)}}})
	if err != nil {
		return Batch{}, err
	}
	if len(reply.Topics[name]) == 0 {
		return Batch{}, kafkago.UnknownTopicOrPartition
	}
	offsets := reply.Topics[name][0]
	return Batch{Gap: true, Next: max(0, offsets.FirstOffset)}, offsets.Error
}

// DeadLetter copies a record to the dead-letter topic, with the reason and its
// source as headers. It waits through any outage: its only error is that of ctx.
func (p *Partition) DeadLetter(ctx context.Context, r Record, reason error) error {
	letter := Record{Key: r.Key[:min(len(r.Key), 1024)], Value: r.Value[:min(len(r.Value), deadLetterBytes)], headers: []kafkago.Header{
		{Key: "stoker-version", Value: []byte("1")},
		{Key: "stoker-reason", Value: fmt.Appendf(nil, "%.1000s", reason)},
		{Key: "stoker-source", Value: fmt.Appendf(nil, "%s/%d", p, r.Offset)},
	}}
	err := loop.Retry(ctx, p.bus.log, "write a dead letter", func(ctx context.Context) error { return p.bus.WriteKeyed(ctx, DeadLetters, letter) })
	if err == nil {
		p.bus.deadLetters.WithLabelValues(p.topic).Inc()
		p.bus.log.Warn("moved a message to the dead-letter topic", "from", p.String(), "offset", r.Offset, "reason", fmt.Sprintf("%.1000s", reason))
	}
	return err
}
