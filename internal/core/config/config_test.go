package config

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestTheDefaultsAsTheyAreStored(t *testing.T) {
	const want = `{"format":2,"placement":"balanced","max_staleness_ns":10000000000,"heartbeat_ns":1000000000,` +
		`"max_wal_held_bytes":4294967296,"warmup":{"rate":20000,"queries":5,"hot_keys":1000000,"prefill":true,` +
		`"copy":true,"switch_at":100,"slow_query_ns":250000000},` +
		`"failover":{"after_ns":5000000000,"max_share":50,"rejoin_after_ns":10000000000},` +
		`"flush_above":100000,"audit_rate":10,"hot_rate":1000,"repeat_after_ns":5000000000,"families":null}`
	if got, err := json.Marshal(Default()); err != nil || string(got) != want {
		t.Errorf("wrote %s (%v)", got, err)
	}
}

func TestTheOptionalSectionsAsTheyAreStored(t *testing.T) {
	const stored = `{"debezium":{"topic":"t","topic_prefix":"p","publication":"pub"},` +
		`"cdn":{"provider":"fastly","endpoints":["e"],"id":"i","header":"h","rate":0.5,"repeat_after_ns":1000,"max_backlog":9},` +
		`"replica_reads":{"shards":["s1"],"max_lag_ns":1000000}}`
	want := Settings{
		Debezium: Debezium{Topic: "t", TopicPrefix: "p", Publication: "pub"},
		CDN: CDN{
			Provider: Fastly, Endpoints: []string{"e"}, ID: "i", Header: "h", Rate: 0.5, RepeatAfter: time.Microsecond, MaxBacklog: 9,
		},
		ReplicaReads: ReplicaReads{Shards: []string{"s1"}, MaxLag: time.Millisecond},
	}

	var got Settings
	if err := json.Unmarshal([]byte(stored), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v (%v)", got, err)
	}
}

func TestDebeziumIsOnOnceItHasATopic(t *testing.T) {
	for debezium, want := range map[Debezium]bool{{Publication: "p"}: false, {Topic: "t"}: true, {TopicPrefix: "t"}: true} {
		if debezium.On() != want {
			t.Errorf("%+v: want %v", debezium, want)
		}
	}
}

func TestProblemsComeInTheFilesOrderAndOnce(t *testing.T) {
	var problems Problems
	if err := problems.Err(); err != nil {
		t.Fatalf("no problems gave %v", err)
	}

	problems.Add(9, "late")
	problems.Add(2, "%q is wrong", "a")
	problems.Add(9, "late")
	problems.Add(2, "and so is this")
	problems.Add(0, "nowhere")
	const want = "nowhere\nline 2: \"a\" is wrong\nline 2: and so is this\nline 9: late"
	if got := problems.Err().Error(); got != want {
		t.Errorf("got %q", got)
	}
}

func TestSuggest(t *testing.T) {
	fields := []string{"ttl", "table", "tables"}
	for _, c := range []struct {
		name  string
		known []string
		want  string
	}{
		{"tabel", fields, `did you mean "table"?`},
		{"TTL", fields, `did you mean "ttl"?`},
		{"tablez", fields, `did you mean "table"?`},
		{"tag", fields, "use one of ttl, table, tables"},
		{"tag", nil, "there are none"},
		{"tag", strings.Split("bcdefhijklmnopqrsuvwx", ""), "use one of b, c, d, e, f, h, i, j, k, l, m, n, o, p, q, r, s, u, v, w, …"},
	} {
		if got := Suggest(c.name, c.known); got != c.want {
			t.Errorf("%s among %v: got %q, want %q", c.name, c.known, got, c.want)
		}
	}
}

func TestPlainKeysOutliveAFailoverByDefaultOnlyInANewDeployment(t *testing.T) {
	for _, c := range []struct {
		format     int
		upgradedAt int64
		choice     OnFailover
		want       bool
	}{{2, 0, "", true}, {2, 0, Drop, false}, {2, 9, "", false}, {2, 9, Keep, true}, {1, 0, Keep, false}} {
		settings := Config{Format: c.format, UpgradedAt: c.upgradedAt, Settings: Settings{OnFailover: c.choice}}
		if settings.KeepsPlainKeys() != c.want {
			t.Errorf("%+v: got %v", c, !c.want)
		}
	}
}

func TestParkingLastsUntilPlainAfter(t *testing.T) {
	usual, never, old := Default(), Default(), Default()
	never.Failover.PlainAfter = new(time.Duration)
	old.Format = FirstFormat
	if usual.ParkingTime() != 25*time.Second || never.ParkingTime() != 0 || old.ParkingTime() != 0 {
		t.Errorf("got %v, %v and %v", usual.ParkingTime(), never.ParkingTime(), old.ParkingTime())
	}
}
