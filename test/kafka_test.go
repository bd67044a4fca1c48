package test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

func (r rig) kafka() *kafkago.Client {
	transport := &kafkago.Transport{}
	r.T.Cleanup(transport.CloseIdleConnections)
	return &kafkago.Client{Addr: kafkago.TCP(r.Env.KafkaBrokers...), Transport: transport}
}

// produce writes to partition 0, as another producer would.
func (r rig) produce(topic kafka.Topic, values ...string) {
	r.T.Helper()
	var records []kafkago.Record
	for _, v := range values {
		records = append(records, kafkago.Record{Value: kafkago.NewBytes([]byte(v))})
	}
	reply, err := r.kafka().Produce(r.Ctx(), &kafkago.ProduceRequest{
		Topic: r.Env.Name.Kafka(string(topic)), RequiredAcks: kafkago.RequireAll, Records: kafkago.NewRecordReader(records...),
	})
	r.Check(err)
	r.Check(reply.Error)
}

// awaitGroup waits until a group has committed the invalidations that are in Kafka now.
func (r rig) awaitGroup(group string) {
	r.T.Helper()
	client, name := r.kafka(), r.Env.Name.Kafka(string(kafka.Invalidations))
	meta, err := client.Metadata(r.Ctx(), &kafkago.MetadataRequest{Topics: []string{name}})
	r.Check(err)
	var requests []kafkago.OffsetRequest
	for p := range meta.Topics[0].Partitions {
		requests = append(requests, kafkago.LastOffsetOf(p))
	}
	ends, err := client.ListOffsets(r.Ctx(), &kafkago.ListOffsetsRequest{Topics: map[string][]kafkago.OffsetRequest{name: requests}})
	r.Check(err)
	for _, end := range ends.Topics[name] {
		p := end.Partition
		r.Await(fmt.Sprint(group, " to commit partition ", p), func() bool {
			reply, err := client.OffsetFetch(r.Ctx(), &kafkago.OffsetFetchRequest{GroupID: r.Env.Name.Kafka(group), Topics: map[string][]int{name: {p}}})
			return err == nil && len(reply.Topics[name]) == 1 && reply.Topics[name][0].CommittedOffset >= end.LastOffset
		})
	}
}

// consume waits until a topic has n messages, and returns them all.
func (r rig) consume(topic kafka.Topic, n int) (messages []kafkago.Message) {
	r.T.Helper()
	client, name := r.kafka(), r.Env.Name.Kafka(string(topic))
	meta, err := client.Metadata(r.Ctx(), &kafkago.MetadataRequest{Topics: []string{name}})
	r.Check(err)
	r.Await(fmt.Sprint(n, " messages on ", topic), func() bool {
		messages = nil
		for p := range meta.Topics[0].Partitions {
			reply, err := client.Fetch(r.Ctx(), &kafkago.FetchRequest{Topic: name, Partition: p, MaxBytes: 1 << 20, MaxWait: time.Millisecond})
			r.Check(err)
			for record, err := reply.Records.ReadRecord(); err == nil; record, err = reply.Records.ReadRecord() {
				key, _ := kafkago.ReadAll(record.Key)
				value, _ := kafkago.ReadAll(record.Value)
				messages = append(messages, kafkago.Message{Partition: p, Key: key, Value: value, Headers: slices.Clone(record.Headers)})
			}
		}
		return len(messages) >= n
	})
	return messages
}

func (r rig) adminEvents(n int) (all []events.Admin) {
	r.T.Helper()
	for _, m := range r.consume(kafka.Admin, n) {
		e, err := events.DecodeAdmin(m.Value)
		r.Check(err)
		if want := (kafkago.Murmur2Balancer{}).Balance(m, 0, 1, 2, 3, 4, 5, 6, 7); string(m.Key) != e.ShardID || m.Partition != want {
			r.T.Errorf("%s has key %q and is in partition %d, want %d", m.Value, m.Key, m.Partition, want)
		}
		all = append(all, e)
	}
	slices.SortStableFunc(all, func(a, b events.Admin) int { return int(a.Timestamp - b.Timestamp) })
	return all
}

func (r rig) wantDeadLetters(pairs ...string) {
	r.T.Helper()
	letters := r.consume(kafka.DeadLetters, len(pairs)/2)
	for i, m := range letters {
		if headers := fmt.Sprintf("%s", m.Headers); 2*i >= len(pairs) || string(m.Value) != pairs[2*i] || !strings.Contains(headers, pairs[2*i+1]) {
			r.T.Errorf("dead letter %d is %q with %s; want %q", i, m.Value, headers, pairs)
		}
	}
}

func TestMovesAreAnnouncedAndRepeatsDoNoHarm(t *testing.T) {
	r, _ := start(t, kvTable, kvFamilies)
	s1, epoch := r.Shard("s1"), r.State().Epoch
	r.Do(add(s1))
	r.Do(move.Request{Kind: move.Warm, Shards: add(s1).Shards})
	r.Do(remove(s1))
	var got []string
	all := r.adminEvents(4)
	for _, e := range all[1:] {
		got = append(got, fmt.Sprint(e.Type, " ", e.ShardID, " ", e.Epoch-epoch))
	}
	if want := []string{"shard_added s1 1", "warmup_requested s1 3", "shard_removed s1 4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}

	epoch, jobs := r.State().Epoch, r.Number(`SELECT count(*) FROM stoker.jobs`)
	again, err := all[1].Encode()
	r.Check(err)
	r.produce(kafka.Admin, string(again), "the end")
	r.wantDeadLetters("the end", "JSON")
	if r.State().Epoch != epoch || r.Number(`SELECT count(*) FROM stoker.jobs`) != jobs {
		t.Error("a repeated event changed the ring or made a job")
	}
}

func TestAnotherProducersEvents(t *testing.T) {
	r, s := start(t, kvTable, `families: [{name: kv, key: "kv:<id>", table: kv, hot: SELECT id FROM kv}]`)
	const (
		unknownShard = `{"event_type":"shard_added","shard_id":"s9","timestamp":1}`
		unknownType  = `{"event_type":"shard_melted","shard_id":"s0","timestamp":1}`
		unknownEpoch = `{"event_type":"shard_added","shard_id":"s0","timestamp":1,"id":"x","schema_version":1,"epoch":99}`
	)
	epoch := r.State().Epoch
	r.produce(kafka.Admin, "\xff\x00", unknownShard, unknownType, unknownEpoch, `{"event_type":"shard_removed","shard_id":"s0","timestamp":1}`)
	r.Await("the shard to be warmed", func() bool { return s.Keys() == 1000 })
	r.wantDeadLetters("\xff\x00", "not UTF-8", unknownShard, `no such shard as "s9"`, unknownType, "shard_melted", unknownEpoch, "no such epoch")
	if r.State().Epoch != epoch {
		t.Error("an event changed the ring")
	}
}

func TestAnUnreadableInvalidationFlushes(t *testing.T) {
	r, s := start(t, kvTable, viaKafka+noWarmup+kvFamilies)
	c := r.Client()
	const partly = `{"schema_version":1,"kind":"keys","family":"kv","keys":"kv:1"}`
	r.want(c, "kv:1", "old", "near:1", "old")
	r.produce(kafka.Invalidations, partly)
	r.sync(c)
	if s.Value("kv:1") != "" || s.Value("near:1") == "" {
		t.Error("want just the family that it names flushed")
	}
	r.produce(kafka.Invalidations, `{"schema_version":1,"kind":"keys","family":"kv","keys":["stoker:shard"]}`, "{")
	r.sync(c)
	if s.Keys() > 0 || r.readAll(c, []string{"near:1"}) != 1 || r.Count("stoker_shard_repairs_total") > 0 {
		t.Error("want every family flushed, from L1 too, and the marker kept")
	}
	r.wantDeadLetters(partly, "keys", "{", "JSON")
}
