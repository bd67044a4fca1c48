package test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
	"github.com/stokercache/stoker/internal/store/kafka"
)

func TestEachChangeCostsOneClear(t *testing.T) {
	withAndWithoutKafka(t, func(r rig) {
		const changes = 10_000
		shard := r.Shard("s0")
		r.setUp(`CREATE TABLE kv (id int PRIMARY KEY, value text); INSERT INTO kv SELECT i, 'old' FROM generate_series(1, 10000) i`,
			"audit: {rate: 0}\n"+kvByValue, shard)
		client := r.Client()
		feed := shard.Redis.Subscribe(r.Ctx(), "stoker:feed")
		defer func() { _ = feed.Close() }()
		_, err := feed.Receive(r.Ctx())
		r.Check(err)

		r.Exec(`DO $$ BEGIN SET synchronous_commit = off; FOR i IN 1..10000 LOOP UPDATE kv SET value = 'new' WHERE id = i; COMMIT; END LOOP; END $$`)
		r.sync(client)

		// A restart must repeat none of them, and nor must those who read the journal.
		r.awaitTier(kafka.InvalidatorGroup)
		r.Check(r.Stop(stack.Invalidator))
		r.Run(stack.Invalidator)
		r.sync(client)
		if r.Env.KafkaBrokers != nil {
			r.awaitTier("journal")
			r.awaitGroup(kafka.InvalidatorGroup)
		}

		r.Check(shard.Redis.Publish(r.Ctx(), "stoker:feed", "the end").Err())
		clears := 0
		for {
			message, err := feed.ReceiveMessage(r.Ctx())
			r.Check(err)
			if message.Payload == "the end" {
				break
			}
			notice, err := shardfeed.Parse(message.Payload)
			r.Check(err)
			clears += len(notice.Keys)
		}
		if clears != changes || r.flushes() > 0 {
			r.T.Errorf("%d changes cost %d clears and %v flushes", changes, clears, r.flushes())
		}
	})
}

func TestEverythingWorksWithNoKafka(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Env.KafkaBrokers = nil
	r.Env.CDNToken = "secret"
	cdn := &hook{}
	server := httptest.NewServer(cdn)
	t.Cleanup(server.Close)
	s0 := r.Shard("s0")
	first := r.setUpApart(kvTable, fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q], repeat_after: 100ms}
proxy: {repeat_after: 2s}
audit: {rate: 0}
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, cdn: {tags: [kv-<id>]}, hot: SELECT id FROM kv}
  - {name: aside, key: "aside:<id>", invalidated_by: [{table: kv}]}`, server.URL), s0)
	r.Run(stack.Invalidator)
	client := r.Client()
	proxy := r.Dial(r.Proxy())
	r.awaitTier(purge.Group)

	// A move is warm.
	r.readAll(client, keysOf("kv:", 1000))
	r.Do(add(r.Shard("s1")))
	r.sync(client)
	if loaded := r.readAll(client, keysOf("kv:", 1000)); loaded > 0 {
		t.Errorf("%d keys were cold after the move", loaded)
	}

	// The other invalidator takes over, and purges twice.
	r.Check(first.Kill())
	r.commit(changeRow1, client)
	proxy.Want("SET aside:1 old", "+OK")
	r.want(client, "kv:1", "new")
	r.Await("both purges", func() bool { purged, _ := cdn.count("kv-1"); return purged == 2 })
	r.Await("the second clear", func() bool { return proxy.Do("GET aside:1") == "$-1" })

	explanation, err := r.Admin.Explain(r.Ctx(), "kv:1")
	r.Check(err)
	last := explanation.Last
	if last == nil || explanation.Incomplete != "" || last.Redis.Before(last.Committed) || last.CDN.Before(last.Redis) || !last.Kafka.IsZero() {
		t.Errorf("explain gives %+v with %+v", explanation, last)
	}
	diagnosis, err := r.Admin.Doctor(r.Ctx())
	r.Check(err)
	status, err := r.Admin.Status(r.Ctx())
	r.Check(err)
	if text := fmt.Sprint(diagnosis); strings.Contains(text, "Kafka") || strings.Contains(text, " problem ") || r.flushes() > 0 {
		t.Errorf("after %v flushes, doctor says %s", r.flushes(), text)
	}
	if status.Format != 2 || status.Route != config.Direct {
		t.Errorf("status gives format %d and route %s", status.Format, status.Route)
	}

	for _, setting := range []string{viaKafka, "debezium: {topic: changes}\n"} {
		_, err = r.Admin.Apply(r.Ctx(), []byte("version: 1\n"+setting+"families: []"))
		wantError(t, err, "STOKER_KAFKA_BROKERS")
	}
}

func TestInvalidateClearsTheShardWithNoInvalidator(t *testing.T) {
	r, shard := start(t, kvTable, kvFamilies)
	client := r.Client()
	proxy := r.Dial(r.Proxy())
	r.want(client, "kv:1", "old", "kv:2", "old")
	r.Check(r.Stop(stack.Invalidator))

	ctx, cancel := context.WithTimeout(r.Ctx(), 3*time.Second)
	defer cancel()
	wantError(t, client.Invalidate(ctx, "kv:01"), "gone from Redis", "an invalidator still owes")
	if shard.Value("kv:1") != "" {
		t.Error("the shard still has the value")
	}

	proxy.Send("DEL kv:2")
	r.Await("DEL to clear the shard", func() bool { return shard.Value("kv:2") == "" })
	r.Run(stack.Invalidator)
	proxy.Expect(":1")
}

func TestADeploymentIsUpgradedAndGainsAndLosesKafkaUnderLoad(t *testing.T) {
	const items = 400
	r := bare(t, testenv.Options{})
	brokers := r.Env.KafkaBrokers
	r.Check(workload.Stock(r.Ctx(), r.DB, workload.IDs(items)))
	r.Exec(kvTable)
	r.Run(stack.Admin, stack.Worker)
	r.Exec(r.Control.SQL(`UPDATE stoker.configs SET body = '{"format": 1}'`))
	r.Do(add(r.shards(2)...))
	r.Run(stack.Invalidator)
	file := fmt.Sprintf(workload.Families, "1h") + `  - {name: kv, key: "kv:<id>", table: kv, value: value, ttl: 1h}`
	if applied := r.Apply(file); !strings.Contains(fmt.Sprint(applied.Warnings), "admin upgrade") {
		t.Errorf("at format 1, apply warns %v", applied.Warnings)
	}

	// The family kv is neither written nor read meanwhile, so any key that it loses stays lost.
	witness := r.Client()
	r.readAll(witness, keysOf("kv:", 1000))
	proxy := r.Dial(r.Proxy())
	for _, key := range keysOf("plain-", 100) {
		proxy.Want("SET "+key+" kept", "+OK")
	}
	traffic := workload.Traffic{
		DB: r.DB, Clients: []workload.Cache{r.Client(), r.Client()}, Items: items, Reads: 400, Writes: 50,
	}.Start(t.Context())
	defer traffic.Stop()
	step := func(what string) {
		t.Helper()
		before := traffic.Counts()
		r.Await("traffic "+what, func() bool {
			now := traffic.Counts()
			return now.Syncs > before.Syncs+20 && now.Checked > before.Checked+200
		})
		for _, key := range keysOf("plain-", 100) {
			proxy.Want("GET "+key, "$4 kept")
		}
		counts := traffic.Counts()
		if cold := r.readAll(witness, keysOf("kv:", 1000)); cold > 0 || counts.Stale+counts.FailedReads > 0 {
			t.Fatalf("%s, %d keys are cold, and the traffic has seen %+v", what, cold, counts)
		}
	}
	restart := func(with []string) {
		r.Env.KafkaBrokers = with
		for _, service := range everyService {
			r.Check(r.Stop(service))
			r.Run(service)
		}
	}
	step("at format 1")

	var upgraded configure.Upgraded
	r.Await("the upgrade, which waits for the consumer groups to settle", func() bool {
		var err error
		upgraded, err = r.Admin.Upgrade(r.Ctx())
		return err == nil
	})
	if !upgraded.Changed || len(upgraded.Unsealed) > 0 || r.State().Config.Format != 2 {
		t.Fatalf("the upgrade gives %+v", upgraded)
	}
	step("at format 2")
	r.awaitTier(kafka.InvalidatorGroup)

	restart(nil)
	step("with no Kafka")
	r.Env.KafkaBrokers = brokers
	r.deleteTopic(kafka.Invalidations)
	restart(brokers)
	step("with a new Kafka")
	r.awaitTier("journal")
	r.awaitGroup(kafka.InvalidatorGroup)
	step("once the journal has been read")
	restart(nil)
	step("with no Kafka again")
	t.Logf("%+v", traffic.Stop())
}

// deleteTopic takes the consumer groups' offsets along.
func (r rig) deleteTopic(topic kafka.Topic) {
	r.T.Helper()
	name := r.Env.Name.Kafka(string(topic))
	client := r.kafka()
	reply, err := client.DeleteTopics(r.Ctx(), &kafkago.DeleteTopicsRequest{Topics: []string{name}})
	r.Check(err)
	r.Check(reply.Errors[name])
	r.Await("the offsets to go", func() bool {
		found, err := client.OffsetFetch(r.Ctx(), &kafkago.OffsetFetchRequest{
			GroupID: r.Env.Name.Kafka(kafka.InvalidatorGroup), Topics: map[string][]int{name: {0}},
		})
		return err == nil && found.Topics[name][0].CommittedOffset < 0
	})
}

func TestAnotherProducersInvalidationIsAppliedOnTheDirectRoute(t *testing.T) {
	r, shard := start(t, kvTable, kvFamilies)
	r.want(r.Client(), "kv:1", "old", "kv:2", "old")
	r.produce(kafka.Invalidations,
		`{"schema_version":1,"kind":"keys","direct":true,"family":"kv","keys":["kv:1"]}`,
		`{"schema_version":1,"kind":"keys","family":"kv","keys":["kv:2"]}`)
	r.Await("the key to be cleared", func() bool { return shard.Value("kv:2") == "" })
	if shard.Value("kv:1") != "old" {
		t.Error("a message of the journal was applied")
	}
}

func TestTheFirstCommandsAfterASetUpFindTheRing(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	r.Run(everyService...)
	shard := r.Shard("s0")
	proxy := r.Dial(r.Proxy())
	proxy.Want("SET login 1", "-…shard add…")
	r.Apply(kvFamilies)
	proxy.Want("GET kv:1", "$3 old")
	r.Do(add(shard))
	proxy.Want("SET login 1", "+OK")
}
