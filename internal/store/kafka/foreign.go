package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/flight"
)

// Place is a partition of any topic, by its full name.
type Place struct {
	Topic     string
	Partition int
}

func (p Place) String() string { return fmt.Sprintf("%s/%d", p.Topic, p.Partition) }

// Ends returns the next offset of each partition of the topic name, or else of
// the topics that begin with prefix and a dot. It creates none.
func (b *Bus) Ends(ctx context.Context, name, prefix string) (map[Place]int64, error) {
	meta, err := b.foreign.Metadata(ctx, &kafkago.MetadataRequest{})
	if err != nil {
		return nil, b.unreachable(err)
	}
	request := kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{}}
	for _, t := range meta.Topics {
		// With STOKER_NAME equal to the prefix, Stoker's own topics would match.
		_, base, _ := strings.Cut(t.Name, ".")
		if _, own := topics[Topic(base)]; t.Name == name || name == "" && strings.HasPrefix(t.Name, prefix+".") && !own {
			for _, p := range t.Partitions {
				request.Topics[t.Name] = append(request.Topics[t.Name], kafkago.LastOffsetOf(p.ID))
			}
		}
	}
	ends := map[Place]int64{}
	if len(request.Topics) == 0 {
		return ends, nil
	}
	reply, err := b.foreign.ListOffsets(ctx, &request)
	if err != nil {
		return nil, err
	}
	for topic, partitions := range reply.Topics {
		for _, p := range partitions {
			ends[Place{topic, p.Partition}], err = max(0, p.LastOffset), errors.Join(err, p.Error)
		}
	}
	return ends, err
}

// Open returns a reader of a partition from an offset on, outside any group.
func (b *Bus) Open(place Place, next int64) *Partition {
	return newPartition(b, b.foreign, place, next, new(flight.Signal))
}

// Forward visits the records of one of t's partitions from an offset to the present end. It fails if the log no longer has that offset.
func (b *Bus) Forward(ctx context.Context, t Topic, partition int, from int64, visit func([]Record) error) error {
	place := Place{b.name.Kafka(string(t)), partition}
	log, err := b.bounds(ctx, place)
	if err == nil && (from < log.FirstOffset || from >= log.LastOffset) {
		err = fmt.Errorf("%s no longer has offset %d", place, from)
	}
	for p := newPartition(b, b.client, place, from, nil); err == nil && p.next < log.LastOffset; {
		var batch Batch
		if batch, err = p.fetch(ctx); batch.Gap {
			return fmt.Errorf("%s no longer has offset %d", place, p.next)
		}
		if p.next = batch.Next; err == nil {
			err = visit(batch.Records)
		}
	}
	return err
}

func (b *Bus) bounds(ctx context.Context, place Place) (kafkago.PartitionOffsets, error) {
	reply, err := b.client.ListOffsets(ctx, &kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{
		place.Topic: {kafkago.FirstOffsetOf(place.Partition), kafkago.LastOffsetOf(place.Partition)},
	}})
	if err != nil || len(reply.Topics[place.Topic]) == 0 {
		return kafkago.PartitionOffsets{}, cmp.Or[error](err, kafkago.UnknownTopicOrPartition)
	}
	return reply.Topics[place.Topic][0], reply.Topics[place.Topic][0].Error
}

// Backward visits the records of one of t's partitions from the newest to the oldest, until visit returns false.
func (b *Bus) Backward(ctx context.Context, t Topic, partition int, visit func(Record) bool) error {
	const window = 2000
	place := Place{b.name.Kafka(string(t)), partition}
	log, err := b.bounds(ctx, place)
	if err != nil {
		return err
	}
	for end := log.LastOffset; end > log.FirstOffset; end -= window {
		var records []Record
		p := newPartition(b, b.client, place, max(log.FirstOffset, end-window), nil)
		for p.next < end {
			batch, err := p.fetch(ctx)
			if err != nil || batch.Gap || len(batch.Records) == 0 {
				return err
			}
			records, p.next = append(records, batch.Records...), batch.Next
		}
		for _, r := range slices.Backward(records) {
			if r.Offset < end && !visit(r) {
				return nil
			}
		}
	}
	return nil
}
