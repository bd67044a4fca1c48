package stokeryaml

import (
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/stokercache/stoker/internal/core/config"
)

func sample(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("testdata/stoker.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func schemaError(t *testing.T, text string) error {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("../../../schemas/stoker.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	var doc any
	if err := yaml.Unmarshal([]byte(text), &doc); err != nil {
		return err
	}
	return schema.Validate(doc)
}

func TestEveryField(t *testing.T) {
	file, err := Parse([]byte(sample(t)))
	if err != nil || schemaError(t, sample(t)) != nil {
		t.Fatal(err, schemaError(t, sample(t)))
	}
	want := config.Settings{
		Placement:    "vnodes",
		MaxStaleness: 5 * time.Second,
		Heartbeat:    500 * time.Millisecond,
		MaxWALHeld:   2 << 30,
		Warmup:       config.Warmup{Rate: 5000, Queries: 3, HotKeys: 1000, SwitchAt: 90, SlowQuery: time.Second},
		Failover:     config.Failover{After: 20 * time.Second, MaxShare: 25},
		FlushAbove:   500,
		Debezium:     config.Debezium{TopicPrefix: "shop", Publication: "dbz_publication"},
		CDN: config.CDN{
			Provider: config.Varnish, Endpoints: []string{"http://varnish:6081"}, Header: "xkey",
			Rate: 2, RepeatAfter: time.Second, MaxBacklog: 50,
		},
		HotRate:      200,
		RepeatAfter:  2 * time.Second,
		ReplicaReads: config.ReplicaReads{Shards: []string{"s1"}, MaxLag: 5 * time.Second},
		CrossShard:   config.Refuse,
		Together:     []string{"bull:", "spring:session:"},
	}
	if !reflect.DeepEqual(file.Settings, want) {
		t.Errorf("got %+v", file.Settings)
	}
	event, kv, left := file.Families[0], file.Families[1], file.Families[2]
	if event.TTL != 90*time.Minute || event.AbsentTTL != time.Second || event.L1 != 30*time.Second ||
		event.OnLag != "bypass" || event.Table != (Text{Value: "events", Line: 10}) {
		t.Errorf("got %+v", event)
	}
	if kv.TTL != 5*time.Minute || kv.AbsentTTL != time.Minute || kv.L1 != 0 || !kv.NoL1 || !kv.NoRefresh || !kv.NoSet ||
		kv.KeepWarm != 50 || left.NoL1 || kv.OnLag != "serve" || kv.Pattern.Prefix() != "clé:" {
		t.Errorf("got %+v", kv)
	}
	if !strings.HasSuffix(left.Query.Value, "\nWHERE t.event_id = key.id") ||
		left.InvalidatedBy[0].Columns["id"].Value != "event_id" || !left.InvalidatedBy[1].Flush {
		t.Errorf("got %+v", left)
	}
}

func TestEncodingsLoadAsTheCleanFile(t *testing.T) {
	want, _ := Parse([]byte(sample(t)))
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "UTF-8 with BOM": unicode.UTF8BOM,
		"UTF-16LE":             unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without BOM": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE without BOM": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":             utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for _, newline := range []string{"\n", "\r\n", "\r"} {
			data, _ := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(sample(t), "\n", newline)))
			if got, err := Parse(data); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s with %q: %v", name, newline, err)
			}
		}
	}
}

func TestProblemsGiveTheLineAndTheFix(t *testing.T) {
	for _, c := range []struct {
		old, new, want string
		schemaSees     bool
	}{
		{"table: events", "tabel: events", `line 10: a family has no field "tabel": did you mean "table"?`, true},
		{"rate: 5000", "speed: 5000", `line 6: warmup has no field "speed": use one of copy,`, true},
		{"ttl: 1h30m", "ttl: 5 minutes", `line 11: "5 minutes" is not a duration: write a number with ms, s, m or h`, true},
		{"ttl: 1h30m", "ttl: 300", `line 11: "300" is not a duration`, true},
		{"ttl: 1h30m", "ttl: -5m", `line 11: "-5m" is not a duration`, true},
		{"ttl: 1h30m", "ttl: 0s", "line 11: the duration 0s is out of range", false},
		{"version: 1", "version: 2", "line 1: this release reads `version: 1`", true},
		{"version: 1", "", "has no version", true},
		{"vnodes", "ketama", "line 2: \"ketama\" is not a choice here: use balanced or vnodes", true},
		{"2GB", "2", `line 5: "2" is not a size`, true},
		{"25%", "0.25", `"0.25" is not a percentage`, true},
		{"[event-<id>]", "[Event-<id>]", "line 36: \"Event-<id>\" is not valid among tags", false},
		{"/events/<id>", "/events/<di>", "has no part <di>", false},
		{"shop.example", "<id>.example", "parts only after the host", false},
		{"120/m", "120", "is not a rate", true},
		{"http://varnish", "http://u:secret@varnish", "secrets go in STOKER_CDN_TOKEN", false},
		{"topic_prefix: shop", "publication: p", "needs either `topic`", true},
		{"queries: 3", "queries: 0", "from 1 to 64", true},
		{"copy: false", "copy: maybe", "neither true nor false", true},
		{"500ms", "4s", "line 4: heartbeat must be at most half", false},
		{"name: kv", "name: event", `line 16: the family on line 8 is also named "event"`, false},
		{"name: kv", "name: k v", "line 16: the name", true},
		{"    l1: 30s", "    ttl: 1s", `line 13: "ttl" is also set on line 11`, true},
		{"key: event:<id>", "key: event:<id", "line 9: the key pattern", false},
		{`"{event:<id>}:tickets"`, "{event:<id>}:tickets", "line 25: this is not valid YAML", true},
		{`"{event:<id>}:tickets"`, "{<id>}", "line 25: text is expected here: put it in quotes", true},
		{"    table: kv_store\n", "", "line 18: `value` names a column of `table`", true},
		{"    value: value", "    query: SELECT 1", "line 19: family kv has both", true},
		{"    table: events\n", "", "line 8: nothing would clear the keys of family event", true},
		{"table: events", "table:", "line 10: this field is empty", true},
		{"    table: events", "\ttable: events", "indent with spaces", true},
		{"clé", "cl\xe9", "line 17: this line is neither UTF-8 nor UTF-16", true},
		{"cross_shard: refuse", "cross_shard: never", "use split or refuse", true},
		{`["spring:session:", "bull:"]`, `"bull:"`, "line 45: together must be a list", true},
		{`"bull:"`, `bull: `, "line 45: a prefix is text: put it in quotes", true},
		{`"bull:"`, `""`, "this prefix is empty", true},
		{`"bull:"`, `"bull\0"`, "contains a NUL", false},
		{`"bull:"`, strings.Repeat("b", 257), "has 257 bytes: use at most 256", true},
		{`"bull:"`, strings.Repeat("b, ", 63) + "b", "has 65 prefixes: use at most 64", true},
		{`"bull:"`, `"bull:*"`, "leave out the *", false},
		{`"bull:"`, `"spring:"`, "keep only the shorter one", false},
		{`"bull:"`, `"stoker:x"`, "Stoker's own keys", false},
		{`"bull:"`, `"stoker#db1:"`, "Stoker's own keys", false},
		{`"bull:"`, `sto`, "Stoker's own keys", false},
		{"families:", "---\nfamilies:", "a second YAML document", true},
	} {
		text := strings.Replace(sample(t), c.old, c.new, 1)
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("with %q: got %v, want just %q", c.new, err, c.want)
		}
		if (schemaError(t, text) != nil) != c.schemaSees {
			t.Errorf("with %q: the schema says %v", c.new, schemaError(t, text))
		}
	}
}

func TestAnchorsMergeAndAreBounded(t *testing.T) {
	file, err := Parse([]byte("version: 1\nfamilies:\n  - &a {name: a, key: 'a:<id>', table: t, ttl: 1h}\n  - {name: b, key: 'b:<id>', <<: *a}"))
	if err != nil || file.Families[1].Name != "b" || file.Families[1].TTL != time.Hour {
		t.Errorf("got %+v, %v", file, err)
	}
	for text, want := range map[string]string{
		"": "empty", "# nothing": "empty", "[]": "`field: value`", "&a {<<: *a}": "fewer aliases",
		strings.Repeat("#", MaxFileBytes+1): "larger than",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gave %.200v, want %q", text, err, want)
		}
	}
}
