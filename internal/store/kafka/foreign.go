package kafka

import (
	"context"
	"errors"
	"strings"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/flight"
)

// This file reads the topics of other producers, such as Debezium.

// Ends returns the next offset of each partition of the topic name. If name is empty, it does so
// for the topics that begin with prefix and a dot. It creates no topic.
func (b *Bus) Ends(ctx context.Context, name, prefix string) (map[Place]int64, error) {
	meta, err := b.foreign.Metadata(ctx, &kafkago.MetadataRequest{})
	if err != nil {
		return nil, b.unreachable(err)
	}
	request := kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{}}
	for _, topic := range meta.Topics {
		if !isWanted(topic.Name, name, prefix) {
			continue
		}
		for _, partition := range topic.Partitions {
			request.Topics[topic.Name] = append(request.Topics[topic.Name], kafkago.LastOffsetOf(partition.ID))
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
	var failures error
	for topic, partitions := range reply.Topics {
		for _, offsets := range partitions {
			ends[Place{Topic: topic, Partition: offsets.Partition}] = max(0, offsets.LastOffset)
			failures = errors.Join(failures, offsets.Error)
		}
	}
	return ends, failures
}

// isWanted reports whether a topic is among those that Ends is asked for.
func isWanted(topic, name, prefix string) bool {
	if name != "" {
		return topic == name
	}
	// With STOKER_NAME equal to the prefix, Stoker's own topics begin with it too.
	_, base, _ := strings.Cut(topic, ".")
	_, own := topics[Topic(base)]
	return strings.HasPrefix(topic, prefix+".") && !own
}

// Open returns a reader of a partition from an offset on, outside any group.
func (b *Bus) Open(place Place, next int64) *Partition {
	return newPartition(b, b.foreign, place, next, new(flight.Signal))
}
