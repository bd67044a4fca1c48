package lab

import (
	"maps"
	"net/http"

	"github.com/segmentio/kafka-go"

	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/dev/local"
)

const debeziumSlot = "debezium"

// Debezium is Kafka Connect on table kv. Between its turns the connector is stopped, and the JVM stays warm.
type Debezium struct {
	Topic string
	addr  string // of the REST API
	d     *Deployment
}

// Debezium starts one with more settings, and waits until it streams.
func (d *Deployment) Debezium(tuning map[string]string) Debezium {
	topic := "changes-" + string(d.Env.Name)
	d.Exec(`CREATE PUBLICATION dbz_publication FOR TABLE kv`)

	// Its messages are as small as they can be and still name a key.
	settings := map[string]string{
		"transforms.one.replacement":     topic,
		"column.include.list":            "public.kv.*[.]id",
		"tombstones.on.delete":           "false",
		"key.converter.schemas.enable":   "false",
		"value.converter.schemas.enable": "false",
	}
	maps.Copy(settings, tuning)
	server := d.Peer("java", local.Debezium{
		Jars: setting("STOKER_BENCH_DEBEZIUM_JARS"), DatabaseURL: d.Env.DatabaseURL, Slot: debeziumSlot, Brokers: d.Env.KafkaBrokers,
		File: "../deploy/debezium/connector.json", Changes: settings,
	}.SetUp)

	connector := Debezium{Topic: topic, addr: server.Addr, d: d}
	connector.awaitSlot(true)
	return connector
}

// Resume starts the connector, and waits until it streams.
func (c Debezium) Resume() {
	c.ask("resume")
	c.awaitSlot(true)
}

// Stop stops the connector, and waits until it has left its slot.
func (c Debezium) Stop() {
	c.ask("stop")
	c.awaitSlot(false)
}

func (c Debezium) ask(verb string) {
	request := must.Get(http.NewRequestWithContext(c.d.Ctx, "PUT", "http://"+c.addr+"/connectors/stoker/"+verb, nil))
	reply, err := http.DefaultClient.Do(request)
	must.Succeed(err)
	must.Succeed(reply.Body.Close())
	must.Be(reply.StatusCode < 300, "Kafka Connect answered %s to %s", reply.Status, verb)
}

// Messages counts those in its topic.
func (c Debezium) Messages() int64 {
	client := kafka.Client{Addr: kafka.TCP(c.d.Env.KafkaBrokers...)}
	request := &kafka.ListOffsetsRequest{Topics: map[string][]kafka.OffsetRequest{c.Topic: {kafka.LastOffsetOf(0)}}}
	reply, err := client.ListOffsets(c.d.Ctx, request)
	if err != nil || len(reply.Topics[c.Topic]) == 0 {
		return 0 // it has yet to create the topic
	}
	return max(0, reply.Topics[c.Topic][0].LastOffset)
}

// awaitSlot waits until the connector's slot has a reader, or has none.
func (c Debezium) awaitSlot(read bool) {
	const hasReader = `SELECT count(*) > 0 FROM pg_replication_slots s JOIN pg_stat_replication r ON r.pid = s.active_pid
		WHERE slot_name = $1::text AND state <> 'startup'`
	c.d.Await("slot "+debeziumSlot, func() bool {
		var active bool
		must.Succeed(c.d.DB.QueryRow(c.d.Ctx, hasReader, debeziumSlot).Scan(&active))
		return active == read
	})
}
