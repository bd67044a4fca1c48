package main

import (
	"maps"
	"net/http"

	"github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/internal/dev/local"
)

// debezium is Kafka Connect on table kv. Between its turns the connector is stopped, and the JVM stays warm.
type debezium struct {
	*installation
	addr, slot, topic string
}

func (d *installation) debezium(tuning map[string]string) debezium {
	z := debezium{installation: d, slot: "debezium", topic: "changes-" + string(d.Env.Name)}
	d.exec(`CREATE PUBLICATION dbz_publication FOR TABLE kv`)
	// Its messages are as small as they can be and still name a key.
	settings := map[string]string{
		"transforms.one.replacement": z.topic, "column.include.list": "public.kv.*[.]id", "tombstones.on.delete": "false",
		"key.converter.schemas.enable": "false", "value.converter.schemas.enable": "false",
	}
	maps.Copy(settings, tuning)
	z.addr = d.peer("java", local.Debezium{
		Jars: setting("STOKER_BENCH_DEBEZIUM_JARS"), DatabaseURL: d.Env.DatabaseURL, Slot: z.slot, Brokers: d.Env.KafkaBrokers,
		File: "../deploy/debezium/connector.json", Changes: settings,
	}.SetUp).Addr
	d.awaitSlot(z.slot, true)
	return z
}

func (z debezium) resume() { z.ask("resume", true) }
func (z debezium) stop()   { z.ask("stop", false) }

func (z debezium) ask(verb string, streams bool) {
	reply, err := http.DefaultClient.Do(must(http.NewRequestWithContext(z.ctx, "PUT", "http://"+z.addr+"/connectors/stoker/"+verb, nil)))
	check(err)
	check(reply.Body.Close())
	require(reply.StatusCode < 300, "Kafka Connect answered %s to %s", reply.Status, verb)
	z.awaitSlot(z.slot, streams)
}

// messages counts those in its topic.
func (z debezium) messages() int64 {
	client := kafka.Client{Addr: kafka.TCP(z.Env.KafkaBrokers...)}
	reply, err := client.ListOffsets(z.ctx, &kafka.ListOffsetsRequest{Topics: map[string][]kafka.OffsetRequest{z.topic: {kafka.LastOffsetOf(0)}}})
	if err != nil || len(reply.Topics[z.topic]) == 0 {
		return 0 // it has yet to create the topic
	}
	return max(0, reply.Topics[z.topic][0].LastOffset)
}

// awaitSlot waits until a slot has a reader, or has none.
func (d *installation) awaitSlot(slot string, read bool) {
	d.await("slot "+slot, func() bool {
		var active bool
		check(d.db.QueryRow(d.ctx, `SELECT count(*) > 0 FROM pg_replication_slots s JOIN pg_stat_replication r ON r.pid = s.active_pid WHERE slot_name = $1::text AND state <> 'startup'`, slot).Scan(&active))
		return active == read
	})
}
