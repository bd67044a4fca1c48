package kafka

import (
	"context"
	"errors"
	"slices"

	kafkago "github.com/segmentio/kafka-go"
)

// NoOffset stands for a partition in which a group has committed nothing.
const NoOffset = -1

// Committed returns the offset that a group has committed in each partition of a topic, or NoOffset.
func (b *Bus) Committed(ctx context.Context, topic Topic, group string) ([]int64, error) {
	count, err := b.Partitions(ctx, topic)
	if err != nil {
		return nil, err
	}
	partitions := make([]int, count)
	for i := range partitions {
		partitions[i] = i
	}

	name := b.fullName(topic)
	reply, err := b.client.OffsetFetch(ctx, &kafkago.OffsetFetchRequest{
		GroupID: b.name.Kafka(group),
		Topics:  map[string][]int{name: partitions},
	})
	if err != nil {
		return nil, err
	}

	offsets := slices.Repeat([]int64{NoOffset}, count)
	err = reply.Error
	for _, found := range reply.Topics[name] {
		offsets[found.Partition] = max(found.CommittedOffset, NoOffset)
		err = errors.Join(err, found.Error)
	}
	return offsets, err
}

// NextOffsets returns the offset that each partition of a topic will give to its next message.
func (b *Bus) NextOffsets(ctx context.Context, topic Topic) ([]int64, error) {
	count, err := b.Partitions(ctx, topic)
	if err != nil {
		return nil, err
	}
	offsets := make([]int64, count)
	for partition := range offsets {
		bounds, err := b.bounds(ctx, Place{Topic: b.fullName(topic), Partition: partition})
		if err != nil {
			return nil, err
		}
		offsets[partition] = bounds.LastOffset
	}
	return offsets, nil
}
