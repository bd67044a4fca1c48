package kafka

import (
	"context"
	"fmt"
	"slices"

	kafkago "github.com/segmentio/kafka-go"
)

// backwardWindow is the number of offsets that Backward reads at a time, since a log can only be read forward.
const backwardWindow = 2000

// Forward visits the records of a partition from an offset to the present end.
// It fails if the log no longer has that offset, and does not wait through an outage.
func (b *Bus) Forward(ctx context.Context, topic Topic, partition int, from int64, visit func([]Record) error) error {
	place := Place{Topic: b.fullName(topic), Partition: partition}
	bounds, err := b.bounds(ctx, place)
	if err != nil {
		return err
	}
	if from < bounds.FirstOffset || from > bounds.LastOffset {
		return offsetGone(place, from)
	}

	reader := newPartition(b, b.client, place, from, nil)
	for reader.next < bounds.LastOffset {
		batch, err := reader.fetch(ctx)
		if batch.Gap {
			return offsetGone(place, reader.next)
		}
		if err != nil {
			return err
		}
		reader.next = batch.Next
		if err := visit(batch.Records); err != nil {
			return err
		}
	}
	return nil
}

func offsetGone(place Place, offset int64) error {
	return fmt.Errorf("%s no longer has offset %d", place, offset)
}

// Backward visits the records of a partition from the newest to the oldest, until visit returns false.
// It ends early, with no error, if the log loses its older records meanwhile.
func (b *Bus) Backward(ctx context.Context, topic Topic, partition int, visit func(Record) bool) error {
	place := Place{Topic: b.fullName(topic), Partition: partition}
	bounds, err := b.bounds(ctx, place)
	if err != nil {
		return err
	}

	for end := bounds.LastOffset; end > bounds.FirstOffset; end -= backwardWindow {
		var records []Record
		reader := newPartition(b, b.client, place, max(bounds.FirstOffset, end-backwardWindow), nil)
		for reader.next < end {
			batch, err := reader.fetch(ctx)
			if err != nil || batch.Gap || len(batch.Records) == 0 {
				return err
			}
			records = append(records, batch.Records...)
			reader.next = batch.Next
		}

		for _, record := range slices.Backward(records) {
			if record.Offset >= end {
				continue // the last fetch ran into the window before
			}
			if !visit(record) {
				return nil
			}
		}
	}
	return nil
}

// bounds returns the first offset that a partition has, and the next that it will give out.
func (b *Bus) bounds(ctx context.Context, place Place) (kafkago.PartitionOffsets, error) {
	reply, err := b.client.ListOffsets(ctx, &kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{
		place.Topic: {kafkago.FirstOffsetOf(place.Partition), kafkago.LastOffsetOf(place.Partition)},
	}})
	if err != nil {
		return kafkago.PartitionOffsets{}, err
	}
	found := reply.Topics[place.Topic]
	if len(found) == 0 {
		return kafkago.PartitionOffsets{}, kafkago.UnknownTopicOrPartition
	}
	return found[0], found[0].Error
}
