package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/base/env"
)

const (
	// timeout bounds each connection attempt and each request.
	timeout = 5 * time.Second
	// requestBytes keeps a write below a broker's default message.max.bytes.
	requestBytes = 900 << 10
	// recordOverhead is about what a record takes in a request, beside its key and value.
	recordOverhead = 32
)

// Bus is a connection to Kafka. It is safe for concurrent use.
type Bus struct {
	name     env.Name
	brokers  []string
	security security
	// client knows only Stoker's topics. foreign reads the metadata of all, and so connects only if it is used.
	client, foreign *kafkago.Client
	log             *slog.Logger
	joined          sync.Map // from a group's name to an *error: the result of the last try to join it
	deadLetters     *prometheus.CounterVec
	lag             *prometheus.GaugeVec
}

// Record is a message. Offset and Time are set only in one that has been read.
type Record struct {
	Key, Value []byte
	Offset     int64
	Time       time.Time
	headers    []kafkago.Header
}

// New returns a Bus that connects on first use.
func New(settings env.Env, log *slog.Logger, metrics prometheus.Registerer) (*Bus, error) {
	if err := checkBrokers(settings.KafkaBrokers); err != nil {
		return nil, err
	}
	secure, err := newSecurity(settings)
	if err != nil {
		return nil, err
	}

	auto := promauto.With(metrics)
	bus := &Bus{
		name:     settings.Name,
		brokers:  settings.KafkaBrokers,
		security: secure,
		log:      log,
		deadLetters: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "stoker_dead_letters_total", Help: "Messages moved to the dead-letter topic, by the topic that they came from.",
		}, []string{"topic"}),
		lag: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "stoker_consumer_lag_messages", Help: "Messages in a partition that this process has not finished.",
		}, []string{"group", "topic", "partition"}),
	}

	var own []string
	for topic := range topics {
		own = append(own, bus.fullName(topic))
	}
	bus.client = bus.newClient(own)
	bus.foreign = bus.newClient(nil)

	// The counters must be there at 0, or an alert on an increase would miss the first.
	bus.deadLetters.WithLabelValues(bus.fullName(Invalidations))
	bus.deadLetters.WithLabelValues(bus.fullName(Admin))
	return bus, nil
}

func checkBrokers(brokers []string) error {
	if len(brokers) == 0 {
		return errors.New("there are no Kafka brokers: set STOKER_KAFKA_BROKERS, such as kafka1:9092,kafka2:9092")
	}
	for i, broker := range brokers {
		if _, _, err := net.SplitHostPort(broker); err != nil {
			return fmt.Errorf("entry %d of STOKER_KAFKA_BROKERS is not HOST:PORT", i+1)
		}
	}
	return nil
}

// newClient returns a client that keeps the metadata of the named topics, or of all if there are none.
func (b *Bus) newClient(topicNames []string) *kafkago.Client {
	transport := &kafkago.Transport{
		ClientID:       "stoker",
		DialTimeout:    timeout,
		MetadataTTL:    2 * time.Second,
		MetadataTopics: topicNames,
		TLS:            b.security.tls,
		SASL:           b.security.sasl,
	}
	return &kafkago.Client{Addr: kafkago.TCP(b.brokers...), Timeout: timeout, Transport: transport}
}

// Close closes the connections.
func (b *Bus) Close() {
	for _, client := range []*kafkago.Client{b.client, b.foreign} {
		client.Transport.(*kafkago.Transport).CloseIdleConnections()
	}
}

// Ping returns nil if a broker answers. It does not ask for metadata, which would come from the transport's cache.
func (b *Bus) Ping(ctx context.Context) error {
	if _, err := b.client.ApiVersions(ctx, &kafkago.ApiVersionsRequest{}); err != nil {
		return b.unreachable(err)
	}
	return nil
}

// PingWithin is Ping for a caller that can do without Kafka, and will not wait long for it.
func (b *Bus) PingWithin(ctx context.Context, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return b.Ping(ctx)
}

// Write appends records to a partition, in order, and returns once all in-sync
// replicas have them. After an error, some may still arrive.
func (b *Bus) Write(ctx context.Context, topic Topic, partition int, records ...Record) error {
	_, err := b.Append(ctx, topic, partition, records...)
	return err
}

// Append is Write that returns the offset after the records.
func (b *Bus) Append(ctx context.Context, topic Topic, partition int, records ...Record) (next int64, err error) {
	place := Place{Topic: b.fullName(topic), Partition: partition}
	for len(records) > 0 {
		count := fitInRequest(records)
		next, err = b.produce(ctx, place, records[:count])
		if err != nil {
			return 0, fmt.Errorf("write to %s: %w", place, err)
		}
		records = records[count:]
	}
	return next, nil
}

// fitInRequest returns how many of the first records one request can take. The first always goes,
// however large it is, so that it is the broker which refuses it.
func fitInRequest(records []Record) int {
	size := 0
	for i, record := range records {
		if i > 0 && size+len(record.Value) >= requestBytes {
			return i
		}
		size += len(record.Value) + len(record.Key) + recordOverhead
	}
	return len(records)
}

// produce writes records in one request.
func (b *Bus) produce(ctx context.Context, place Place, records []Record) (next int64, _ error) {
	request := make([]kafkago.Record, len(records))
	for i, record := range records {
		request[i] = kafkago.Record{Key: kafkago.NewBytes(record.Key), Value: kafkago.NewBytes(record.Value), Headers: record.headers}
	}
	reply, err := b.client.Produce(ctx, &kafkago.ProduceRequest{
		Topic:        place.Topic,
		Partition:    place.Partition,
		RequiredAcks: kafkago.RequireAll,
		Records:      kafkago.NewRecordReader(request...),
	})
	if err != nil {
		return 0, err
	}
	return reply.BaseOffset + int64(len(records)), reply.Error
}

// WriteKeyed is Write to the partition that a Java producer would choose for the record's key.
func (b *Bus) WriteKeyed(ctx context.Context, topic Topic, record Record) error {
	count, err := b.Partitions(ctx, topic)
	if err != nil {
		return err
	}
	partitions := make([]int, count)
	for i := range partitions {
		partitions[i] = i
	}
	chosen := kafkago.Murmur2Balancer{Consistent: true}.Balance(kafkago.Message{Key: record.Key}, partitions...)
	return b.Write(ctx, topic, chosen, record)
}
