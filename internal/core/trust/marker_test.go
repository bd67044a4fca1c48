package trust

import (
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

var s1 = Identity{Node: topology.Node{ID: "s1", Addr: "a:1"}, Incarnation: "db", Term: 7}

// infoWith returns the INFO of a primary with no past. Lines that are given come first, and so replace its own.
func infoWith(lines ...string) Info {
	return Info("# Server\r\n" + strings.Join(append(lines,
		"redis_version:7.0.15", "run_id:aa", "role:master", "master_replid:bb", "master_replid2:0000", "cluster_enabled:0",
		"used_memory:100", "maxmemory:200", "maxmemory_policy:allkeys-lru", "evicted_keys:3",
		"total_net_repl_input_bytes:0", "rdb_last_load_keys_loaded:0", "aof_enabled:0",
	), "\r\n") + "\r\n")
}

// markerWith returns the marker that trusts that primary as s1, with some fields replaced.
func markerWith(fields Marker) Marker {
	marker := Marker{"version": "1", "incarnation": "db", "id": "s1@7", "server": "aa/bb", "epoch": "9"}
	maps.Copy(marker, fields)
	return marker
}

func TestWhichServerIsTrustedAndWhichIsIntact(t *testing.T) {
	for _, test := range []struct {
		name            string
		info            Info
		marker          Marker
		trusted, intact bool
	}{
		{name: "the marked server", info: infoWith(), marker: markerWith(nil), trusted: true, intact: true},
		{name: "it has no marker", info: infoWith()},
		{name: "it is another shard", info: infoWith(), marker: markerWith(Marker{"id": "s2@7"})},
		{name: "it is from an earlier term", info: infoWith(), marker: markerWith(Marker{"id": "s1@6"})},
		{name: "it has restarted", info: infoWith("run_id:cc", "master_replid:dd"), marker: markerWith(nil)},
		{name: "it got its first replica", info: infoWith("master_replid:dd"), marker: markerWith(nil), intact: true},
		{name: "it has been distrusted", info: infoWith(), marker: markerWith(Marker{"id": "s1@7?"}), intact: true},
		{
			name:   "it was demoted and promoted again",
			info:   infoWith("master_replid:dd", "total_net_repl_input_bytes:50"),
			marker: markerWith(nil),
		},
	} {
		report, err := JudgeServer(test.info, 1, test.marker, s1)
		if err != nil || report.Trusted != test.trusted || report.Intact(s1) != test.intact {
			t.Errorf("%s: trusted is %v and intact is %v (%v)", test.name, report.Trusted, report.Intact(s1), err)
		}
	}
}

func TestAServerOfAnotherIncarnationIsNotTrusted(t *testing.T) {
	report, err := JudgeServer(infoWith(), 1, markerWith(Marker{"incarnation": "restored"}), s1)
	if err != nil || report.Trusted {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestAReportHasAllThatTheServerAndItsMarkerSay(t *testing.T) {
	const reached = "00000000000000000009" + "00000000000000000500" + "00000000000000001000"
	marker := markerWith(Marker{
		"id": "s1@7?", "ticket": "t", "unleased": "1", "watermark": reached,
		"partition:0": reached, "offset:0": "40",
		"partition:2": reached, "offset:2": "42", // partition 1 has had no barrier
	})
	want := Report{
		Version: "7.0.15", RunID: "aa", Server: "aa/bb", Keys: 10,
		UsedMemory: 100, MaxMemory: 200, EvictionPolicy: "allkeys-lru", Evicted: 3,
		Incarnation: "db", ID: "s1", Identity: "s1@7", MarkedServer: "aa/bb", Repairing: true, Unleased: true, Epoch: 9,
		Watermark: watermark.Watermark{Epoch: 9, LSN: 500, Time: time.UnixMilli(1000)},
		Barriers:  []watermark.Barrier{{Partition: 0, Offset: 40, LSN: 500, Committed: time.UnixMilli(1000)}},
	}
	if got, err := JudgeServer(infoWith(), 11, marker, s1); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, _ := JudgeServer(infoWith(), 11, nil, s1); got.Keys != 11 {
		t.Errorf("with no marker it has %d keys, want 11", got.Keys)
	}
}

func TestAMarkerOfALaterFormatIsRefused(t *testing.T) {
	report, err := JudgeServer(infoWith(), 1, markerWith(Marker{"version": "2"}), s1)
	if report.Trusted || err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestTheSignsOfAPast(t *testing.T) {
	for _, test := range []struct {
		info                       Info
		wasReplica, loadedFromDisk bool
	}{
		{info: infoWith()},
		{info: infoWith("total_net_repl_input_bytes:14"), wasReplica: true},
		{info: infoWith("master_replid2:00a0"), wasReplica: true},
		{info: infoWith("rdb_last_load_keys_loaded:5"), loadedFromDisk: true},
		{info: infoWith("aof_enabled:1"), loadedFromDisk: true},
		{info: "# Server\r\nrun_id:aa\r\n", wasReplica: true, loadedFromDisk: true},
	} {
		if got := test.info.Report(0); got.WasReplica != test.wasReplica || got.LoadedFromDisk != test.loadedFromDisk {
			t.Errorf("%.50q gives %+v", test.info, got)
		}
	}
}

func TestAnIdentityHasTheTermOfItsAddress(t *testing.T) {
	l := &topology.Layout{Incarnation: "db", Terms: map[string]int64{"a:1": 7, "b:1": 8}}
	if got := IdentityOf(l, s1.Node); got != s1 || got.Name() != "s1@7" {
		t.Errorf("got %+v, named %s", got, got.Name())
	}
}
