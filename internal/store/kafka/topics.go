package kafka

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/loop"
)

// Topic is one of Stoker's topics, without the deployment's name.
type Topic string

// The topics. Package events has the messages of the first three.
const (
	Admin         Topic = "cache-admin"
	Invalidations Topic = "cache-invalidations"
	Receipts      Topic = "cache-receipts"
	DeadLetters   Topic = "cache-dead-letters"
)

// topics has what each topic is created with. One that exists already is left as it is.
var topics = map[Topic]struct {
	partitions int
	retention  time.Duration
}{
	Admin:         {partitions: 8, retention: 7 * 24 * time.Hour},
	Invalidations: {partitions: 4, retention: 24 * time.Hour},
	Receipts:      {partitions: 1, retention: 24 * time.Hour},
	DeadLetters:   {partitions: 1, retention: 14 * 24 * time.Hour},
}

// Place is a partition of any topic, by its full name.
type Place struct {
	Topic     string
	Partition int
}

func (p Place) String() string { return fmt.Sprintf("%s/%d", p.Topic, p.Partition) }

// fullName returns the name that the brokers know a topic by.
func (b *Bus) fullName(topic Topic) string { return b.name.Kafka(string(topic)) }

// EnsureTopics creates the topics that are missing.
func (b *Bus) EnsureTopics(ctx context.Context) error {
	for topic := range topics {
		if _, err := b.Partitions(ctx, topic); err != nil {
			return err
		}
	}
	return nil
}

// Partitions returns the number of partitions of a topic, and creates the topic if it is missing.
func (b *Bus) Partitions(ctx context.Context, topic Topic) (int, error) {
	name := b.fullName(topic)
	deadline := time.Now().Add(timeout)
	for {
		meta, err := b.client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{name}})
		if err != nil {
			return 0, b.unreachable(err)
		}
		found := meta.Topics[0]
		if found.Error == nil && len(found.Partitions) > 0 {
			return len(found.Partitions), nil
		}

		missing := errors.Is(found.Error, kafkago.UnknownTopicOrPartition)
		if !missing || time.Now().After(deadline) {
			return 0, fmt.Errorf("topic %s is not ready: %w", name, found.Error)
		}
		if err := b.create(ctx, topic, len(meta.Brokers)); err != nil {
			return 0, fmt.Errorf("create topic %s: %w", name, err)
		}
		// A new topic takes a moment to show in the metadata.
		loop.Sleep(ctx, 20*time.Millisecond)
	}
}

// create makes a topic with up to three replicas. It is no error if another process has been quicker.
func (b *Bus) create(ctx context.Context, topic Topic, brokers int) error {
	name := b.fullName(topic)
	replicas := min(brokers, 3)
	reply, err := b.client.CreateTopics(ctx, &kafkago.CreateTopicsRequest{Topics: []kafkago.TopicConfig{{
		Topic:             name,
		NumPartitions:     topics[topic].partitions,
		ReplicationFactor: replicas,
		ConfigEntries: []kafkago.ConfigEntry{
			{ConfigName: "cleanup.policy", ConfigValue: "delete"},
			{ConfigName: "min.insync.replicas", ConfigValue: strconv.Itoa(max(1, replicas-1))},
			{ConfigName: "retention.ms", ConfigValue: strconv.FormatInt(topics[topic].retention.Milliseconds(), 10)},
		},
	}}})
	if err != nil {
		return err
	}
	if errors.Is(reply.Errors[name], kafkago.TopicAlreadyExists) {
		return nil
	}
	return reply.Errors[name]
}
