package events_test

import (
	"encoding/json"
	"maps"
	"reflect"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/stokercache/stoker/pkg/events"
)

func schemaAccepts(t *testing.T, name string) func(string) bool {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("../../schemas/" + name + ".schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return func(text string) bool {
		doc, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		return err == nil && schema.Validate(doc) == nil
	}
}

// holdToSchema checks the codec on a released message, then on every copy of it
// with one required field left out or spoilt.
func holdToSchema[M interface{ Encode() ([]byte, error) }](t *testing.T, name, text string, want M, decode func([]byte) (M, error), required ...string) {
	t.Helper()
	accepts := schemaAccepts(t, name)
	if got, err := want.Encode(); err != nil || string(got) != text || !accepts(text) {
		t.Errorf("encoded %s (%v), want %s, valid under the schema", got, err, text)
	}
	for _, text := range []string{text, `{"added_later":1,` + text[1:]} {
		if got, err := decode([]byte(text)); err != nil || !reflect.DeepEqual(got, want) || !accepts(text) {
			t.Errorf("decoded %s as %+v (%v)", text, got, err)
		}
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &fields); err != nil {
		t.Fatal(err)
	}
	for _, field := range required {
		for _, value := range []string{"", `null`, `""`, `0`, `-1`, `1.5`, `true`, `[]`, `[""]`, `{}`} {
			spoilt := maps.Clone(fields)
			spoilt[field] = json.RawMessage(value)
			if value == "" {
				delete(spoilt, field)
			}
			data, _ := json.Marshal(spoilt)
			if _, err := decode(data); err == nil || accepts(string(data)) {
				t.Errorf("%s: the codec says %v, the schema accepts: %v; both should refuse", data, err, accepts(string(data)))
			}
		}
	}
}

func TestAdminEvents(t *testing.T) {
	for _, kind := range []events.AdminType{events.ShardAdded, events.ShardRemoved, events.WarmupRequested, events.EvictionAlert} {
		short := `{"event_type":"` + string(kind) + `","shard_id":"s4","timestamp":1700000000000`
		e := events.Admin{Type: kind, ShardID: "s4", Timestamp: 1700000000000}
		holdToSchema(t, string(kind), short+"}", e, events.DecodeAdmin, "event_type", "shard_id", "timestamp")
		e.ID, e.SchemaVersion, e.Epoch = "e1", 1, 7
		holdToSchema(t, string(kind), short+`,"id":"e1","schema_version":1,"epoch":7}`, e, events.DecodeAdmin,
			"event_type", "shard_id", "timestamp", "id", "schema_version", "epoch")
	}
	holdToSchema(t, "eviction_alert", `{"event_type":"eviction_alert","shard_id":"s4","timestamp":1,"reason":"evicting","used_memory":9,"max_memory":10}`,
		events.Admin{Type: events.EvictionAlert, ShardID: "s4", Timestamp: 1, Reason: events.Evicting, UsedMemory: 9, MaxMemory: 10}, events.DecodeAdmin)
	if schemaAccepts(t, "shard_added")(`{"event_type":"shard_removed","shard_id":"s4","timestamp":1}`) {
		t.Error("the schema of one event accepts another")
	}
}

func TestInvalidations(t *testing.T) {
	holdToSchema(t, "invalidation",
		`{"schema_version":1,"kind":"keys","lsn":"9007199254740993","commit_time":5,"family":"event","keys":["event:1","event:é"]}`,
		events.Invalidation{SchemaVersion: 1, Kind: events.KindKeys, LSN: 1<<53 + 1, CommitTime: 5, Family: "event", Keys: []string{"event:1", "event:é"}},
		events.DecodeInvalidation, "schema_version", "kind", "family", "keys")
	holdToSchema(t, "invalidation",
		`{"schema_version":1,"kind":"flush","family":"event","pattern":"event:\u003cid\u003e","reason":"truncate"}`,
		events.Invalidation{SchemaVersion: 1, Kind: events.KindFlush, Family: "event", Pattern: "event:<id>", Reason: "truncate"},
		events.DecodeInvalidation, "family", "reason")
	holdToSchema(t, "invalidation",
		`{"schema_version":1,"kind":"marker","lsn":"8","commit_time":5,"incarnation":"i","partitions":4}`,
		events.Invalidation{SchemaVersion: 1, Kind: events.KindMarker, LSN: 8, CommitTime: 5, Incarnation: "i", Partitions: 4},
		events.DecodeInvalidation, "lsn", "commit_time", "incarnation", "partitions")
}

func TestReceipts(t *testing.T) {
	holdToSchema(t, "receipts", `{"schema_version":1,"tier":"cdn","receipts":[{"partition":1,"next":2,"time":3}]}`,
		events.Receipts{SchemaVersion: 1, Tier: events.TierCDN, Receipts: []events.Receipt{{Partition: 1, Next: 2, Time: 3}}},
		events.DecodeReceipts, "schema_version", "tier", "receipts")
}

func TestRefusalsSayWhy(t *testing.T) {
	for text, want := range map[string]string{
		`{`: "JSON", `null`: "event_type", "{\"shard_id\":\"\xff\"}": "UTF-8",
		`{"schema_version":2}`: "this release reads 1",
		`{"event_type":"shard_added","shard_id":"a\u0000","timestamp":1}`: "control character",
	} {
		if _, err := events.DecodeAdmin([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q in it", text, err, want)
		}
	}
}
