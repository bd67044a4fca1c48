package test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/pkg/cache"
)

// These tests write the records themselves, for the cases that Debezium does not make on demand.
// Those with the real connector are in long_debezium_test.go.

func (r rig) produceTo(topic, key, value string) {
	r.T.Helper()
	client := r.kafka()
	_, err := client.CreateTopics(r.Ctx(), &kafka.CreateTopicsRequest{Topics: []kafka.TopicConfig{{Topic: topic, NumPartitions: 1, ReplicationFactor: 1}}})
	r.Check(err)
	r.Await("the topic to take a record", func() bool {
		record := kafka.Record{Key: kafka.NewBytes([]byte(key))}
		if value != "" {
			record.Value = kafka.NewBytes([]byte(value))
		}
		reply, err := client.Produce(r.Ctx(), &kafka.ProduceRequest{Topic: topic, RequiredAcks: kafka.RequireAll, Records: kafka.NewRecordReader(record)})
		return err == nil && reply.Error == nil
	})
}

func TestDebeziumsTopicsComeLateAndOddly(t *testing.T) {
	r := bare(t, testenv.Options{})
	s, prefix := r.Shard("s0"), "dbz-"+string(r.Env.Name)
	r.Exec(kvTable)
	r.Run(everyService...)
	r.Do(add(s))
	file := fmt.Appendf(nil, "version: 1\ndebezium: {topic_prefix: %s}"+kvFamilies, prefix)
	_, err := r.Admin.Apply(r.Ctx(), file)
	r.wantRefusal(err, "publication dbz_publication must carry all of public.kv")
	r.Exec(`CREATE PUBLICATION dbz_publication FOR TABLE kv`)
	_, err = r.Admin.Apply(r.Ctx(), file)
	r.Check(err)
	r.Await("Stoker's own slot to go", func() bool {
		return r.Number(`SELECT count(*) FROM pg_replication_slots WHERE database = current_database()`) == 0 && r.status().Capturing
	})
	if err := r.Client().Sync(r.Ctx()); !errors.Is(err, cache.ErrUnordered) {
		t.Errorf("Sync gave %v", err)
	}

	cleared := func(key, value string, gone, kept []string) {
		t.Helper()
		for _, k := range append(gone, kept...) {
			r.Check(s.Redis.Set(r.Ctx(), k, "x", 0).Err())
		}
		r.produceTo(prefix+".public.kv", key, value)
		r.Await(fmt.Sprint(gone, " to be cleared"), func() bool { return s.Redis.Exists(r.Ctx(), gone...).Val() == 0 })
		if len(kept) > 0 && s.Redis.Exists(r.Ctx(), kept...).Val() != int64(len(kept)) {
			t.Errorf("%s cleared %v too", value, kept)
		}
	}
	const source = `"source":{"schema":"public","table":"kv","ts_ms":1`
	cleared(``, `{"op":"u","before":{"id":1},"after":{"id":2},`+source+`}}`, []string{"kv:1", "kv:2"}, []string{"kv:3"})
	r.Await("the offset to be saved", func() bool {
		return r.Number(`SELECT count(*) FROM stoker.capture, jsonb_each_text(offsets -> 'next') WHERE value = '1'`) == 1
	})
	r.Check(r.Stop(stack.Invalidator))
	r.Run(stack.Invalidator)
	cleared(`{"id":4}`, ``, []string{"kv:4"}, []string{"kv:1"}) // a tombstone whose delete was compacted away
	cleared(``, `{"op":"r","after":{"id":5},`+source+`,"snapshot":"last"}}`, []string{"kv:6"}, nil)
	cleared(``, `{"id":7,"value":"flattened"}`, []string{"kv:8"}, nil)
	r.wantDeadLetters(`{"id":7,"value":"flattened"}`, "flattens")
}
