// Package kafka is Stoker's use of Kafka: its topics, writes and consumer groups.
package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/loop"
)

// Topic is one of Stoker's topics, without the deployment's name.
type Topic string

// The topics.
const (
	Admin         Topic = "cache-admin"
	Invalidations Topic = "cache-invalidations"
	Receipts      Topic = "cache-receipts"
	DeadLetters   Topic = "cache-dead-letters"
)

var topics = map[Topic]struct {
	partitions int
	retention  time.Duration
}{
	Admin:         {8, 7 * 24 * time.Hour},
	Invalidations: {4, 24 * time.Hour},
	Receipts:      {1, 24 * time.Hour},
	DeadLetters:   {1, 14 * 24 * time.Hour},
}

const (
	timeout = 5 * time.Second
	// requestBytes keeps a write below a broker's default message.max.bytes.
	requestBytes = 900 << 10
)

// Bus is a connection to Kafka. It is safe for concurrent use.
type Bus struct {
	name     env.Name
	brokers  []string
	security security
	// client knows only Stoker's topics. foreign reads the metadata of all, and so connects only if it is used.
	client, foreign *kafkago.Client
	log             *slog.Logger
	joined          sync.Map // a group's name to its *error
	deadLetters     *prometheus.CounterVec
	lag             *prometheus.GaugeVec
}

// Record is a message.
type Record struct {
	Key, Value []byte
	Offset     int64
	Time       time.Time
	headers    []kafkago.Header
}

// New returns a Bus that connects on first use.
func New(e env.Env, log *slog.Logger, metrics prometheus.Registerer) (*Bus, error) {
	if len(e.KafkaBrokers) == 0 {
		return nil, errors.New("there are no Kafka brokers: set STOKER_KAFKA_BROKERS, such as kafka1:9092,kafka2:9092")
	}
	for i, broker := range e.KafkaBrokers {
		if _, _, err := net.SplitHostPort(broker); err != nil {
			return nil, fmt.Errorf("entry %d of STOKER_KAFKA_BROKERS is not HOST:PORT", i+1)
		}
	}
	secure, err := newSecurity(e)
	if err != nil {
		return nil, err
	}
	var own []string
	for t := range topics {
		own = append(own, e.Name.Kafka(string(t)))
	}
	connect := func(topics []string) *kafkago.Client {
		return &kafkago.Client{Addr: kafkago.TCP(e.KafkaBrokers...), Timeout: timeout, Transport: &kafkago.Transport{
			ClientID: "stoker", DialTimeout: timeout, MetadataTTL: 2 * time.Second, MetadataTopics: topics, TLS: secure.tls, SASL: secure.sasl,
		}}
	}
	auto := promauto.With(metrics)
	b := &Bus{
		name: e.Name, brokers: e.KafkaBrokers, client: connect(own), foreign: connect(nil), log: log, security: secure,
		deadLetters: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "stoker_dead_letters_total", Help: "Messages moved to the dead-letter topic, by the topic that they came from.",
		}, []string{"topic"}),
		lag: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "stoker_consumer_lag_messages", Help: "Messages in a partition that this process has not finished.",
		}, []string{"group", "topic", "partition"}),
	}
	// From 0, or an alert on an increase would miss the first.
	b.deadLetters.WithLabelValues(e.Name.Kafka(string(Invalidations)))
	b.deadLetters.WithLabelValues(e.Name.Kafka(string(Admin)))
	return b, nil
}

// Close closes the connections.
func (b *Bus) Close() {
	for _, c := range []*kafkago.Client{b.client, b.foreign} {
		c.Transport.(*kafkago.Transport).CloseIdleConnections()
	}
}

// Ping asks a broker. Metadata would come from the transport's cache.
func (b *Bus) Ping(ctx context.Context) error {
	if _, err := b.client.ApiVersions(ctx, &kafkago.ApiVersionsRequest{}); err != nil {
		return b.unreachable(err)
	}
	return nil
}

// Partitions returns the number of partitions of t, and creates t if it is missing.
func (b *Bus) Partitions(ctx context.Context, t Topic) (int, error) {
	name := b.name.Kafka(string(t))
	// A new topic takes a moment to show in the metadata.
	for deadline := time.Now().Add(timeout); ; {
		meta, err := b.client.Metadata(ctx, &kafkago.MetadataRequest{Topics: []string{name}})
		if err != nil {
			return 0, b.unreachable(err)
		}
		switch topic := meta.Topics[0]; {
		case topic.Error == nil && len(topic.Partitions) > 0:
			return len(topic.Partitions), nil
		case time.Now().After(deadline) || !errors.Is(topic.Error, kafkago.UnknownTopicOrPartition):
			return 0, fmt.Errorf("topic %s is not ready: %w", name, topic.Error)
		}
		if err := b.create(ctx, t, len(meta.Brokers)); err != nil {
			return 0, fmt.Errorf("create topic %s: %w", name, err)
		}
		loop.Sleep(ctx, 20*time.Millisecond)
	}
}

func (b *Bus) create(ctx context.Context, t Topic, brokers int) error {
	name, replicas := b.name.Kafka(string(t)), min(brokers, 3)
	reply, err := b.client.CreateTopics(ctx, &kafkago.CreateTopicsRequest{Topics: []kafkago.TopicConfig{{
		Topic: name, NumPartitions: topics[t].partitions, ReplicationFactor: replicas,
		ConfigEntries: []kafkago.ConfigEntry{
			{ConfigName: "cleanup.policy", ConfigValue: "delete"},
			{ConfigName: "min.insync.replicas", ConfigValue: strconv.Itoa(max(1, replicas-1))},
			{ConfigName: "retention.ms", ConfigValue: strconv.FormatInt(topics[t].retention.Milliseconds(), 10)},
		},
	}}})
	if err == nil && !errors.Is(reply.Errors[name], kafkago.TopicAlreadyExists) {
		err = reply.Errors[name]
	}
	return err
}

// EnsureTopics creates the topics that are missing.
func (b *Bus) EnsureTopics(ctx context.Context) error {
	for t := range topics {
		if _, err := b.Partitions(ctx, t); err != nil {
			return err
		}
	}
	return nil
}

// Write appends records to a partition, in order, and returns once all in-sync
// replicas have them. After an error, some may still arrive.
func (b *Bus) Write(ctx context.Context, t Topic, partition int, records ...Record) error {
	name := b.name.Kafka(string(t))
	for len(records) > 0 {
		var request []kafkago.Record
		for size := 0; len(records) > 0 && (size == 0 || size+len(records[0].Value) < requestBytes); records = records[1:] {
			r := records[0]
			size += len(r.Value) + len(r.Key) + 32
			request = append(request, kafkago.Record{Key: kafkago.NewBytes(r.Key), Value: kafkago.NewBytes(r.Value), Headers: r.headers})
		}
		reply, err := b.client.Produce(ctx, &kafkago.ProduceRequest{
			Topic: name, Partition: partition, RequiredAcks: kafkago.RequireAll, Records: kafkago.NewRecordReader(request...),
		})
		if err == nil {
			err = reply.Error
		}
		if err != nil {
			return fmt.Errorf("write to %s/%d: %w", name, partition, err)
		}
	}
	return nil
}

// WriteKeyed is Write to the partition that a Java producer would choose for the record's key.
func (b *Bus) WriteKeyed(ctx context.Context, t Topic, r Record) error {
	n, err := b.Partitions(ctx, t)
	if err != nil {
		return err
	}
	partitions := make([]int, n)
	for i := range partitions {
		partitions[i] = i
	}
	return b.Write(ctx, t, kafkago.Murmur2Balancer{Consistent: true}.Balance(kafkago.Message{Key: r.Key}, partitions...), r)
}
