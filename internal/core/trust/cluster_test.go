package trust

import "testing"

var (
	first     = Master{NodeID: "n1", Report: Report{Server: "a/1", Version: "7.2", Keys: 5, UsedMemory: 10, Evicted: 1}}
	second    = Master{NodeID: "n2", Report: Report{Server: "b/2", Keys: 6, UsedMemory: 20, MaxMemory: 50, WasReplica: true}}
	promoted  = Master{Report: Report{Server: "c/3", WasReplica: true}}
	restored  = Master{Report: Report{Server: "d/4", LoadedFromDisk: true}}
	added     = Master{Report: Report{Server: "e/5"}}
	importing = Master{Report: Report{Server: "f/6"}, Migrating: true}
)

// clusterOf reports on masters under a marker that names first and second, with some fields replaced.
func clusterOf(t *testing.T, fields Marker, masters ...Master) Report {
	t.Helper()
	marker := markerWith(fields)
	marker["server"] = "a/1 b/2"
	report, err := JudgeMarker(marker, s1)
	if err != nil {
		t.Fatal(err)
	}
	return JudgeCluster(report, masters)
}

func TestAClusterIsTrustedWhileItsMarkerNamesEveryMaster(t *testing.T) {
	sum := clusterOf(t, nil, first, second)
	if !sum.Trusted || !sum.Cluster || sum.RunID != "n1" || sum.Version != "7.2" {
		t.Errorf("the marked cluster is %+v", sum)
	}
	if sum.Keys != 10 || sum.UsedMemory != 30 || sum.MaxMemory != 50 || sum.Evicted != 1 {
		t.Errorf("its sums are %+v", sum)
	}
	if clusterOf(t, nil, first, promoted).Trusted {
		t.Error("it is trusted after a failover")
	}
	if clusterOf(t, Marker{"id": "s1@6"}, first, second).Trusted {
		t.Error("it is trusted under an earlier term")
	}
	if got := JudgeCluster(Report{}, []Master{first, second}); got.Trusted || got.Keys != 11 {
		t.Errorf("with no marker it is %+v", got)
	}
}

func TestAMarkerListsWholeServers(t *testing.T) {
	marked := MarkedServers([]Master{first, second})
	if marked != "a/1 b/2" || !Lists(marked, "b/2") || Lists(marked, "c/3") || Lists(marked, "/") {
		t.Errorf("the list is %q", marked)
	}
}

func TestWhetherAClusterMayBeReset(t *testing.T) {
	whole := []Master{{Slots: make([]int, 16000)}, {Slots: make([]int, 384)}}
	disputed := []Master{{Slots: make([]int, 16000)}, {Slots: make([]int, 385)}}

	for _, test := range []struct {
		name    string
		cluster Report
		masters []Master
		mode    Reset
		want    Verdict
	}{
		{name: "a repair of a trusted one", cluster: Report{Trusted: true}, masters: whole, mode: Repair, want: NothingToMend},
		{name: "a wipe of a trusted one", cluster: Report{Trusted: true, Keys: 1}, masters: whole, mode: Wipe, want: Proceed},
		{name: "the same epoch", cluster: Report{Incarnation: "db", Epoch: 9}, masters: whole, mode: Repair, want: Proceed},
		{name: "a later epoch", cluster: Report{Incarnation: "db", Epoch: 10}, masters: whole, mode: Wipe, want: Fenced},
		{name: "another history's epoch", cluster: Report{Incarnation: "x", Epoch: 10}, masters: whole, mode: Wipe, want: Proceed},
		{name: "a join with keys", cluster: Report{Keys: 1}, masters: whole, mode: Join, want: NotEmpty},
		{name: "a join with none", masters: whole, mode: Join, want: Proceed},
		{name: "a slot with two masters", masters: disputed, mode: Repair, want: SlotDisputed},
	} {
		if got := JudgeReset(test.cluster, test.masters, s1, 9, test.mode); got != test.want {
			t.Errorf("%s: the verdict is %d, want %d", test.name, got, test.want)
		}
	}
}

func TestWhichMastersAreEmptied(t *testing.T) {
	for _, test := range []struct {
		name    string
		marker  Marker
		masters []Master
		mode    Reset
		want    string
	}{
		{name: "a promoted replica", masters: []Master{first, promoted}, mode: Repair, want: "c/3"},
		{name: "a restart from disk", masters: []Master{restored, second}, mode: Repair, want: "d/4"},
		{name: "a new master", masters: []Master{first, second, added}, mode: Repair, want: ""},
		{name: "a migration alone", masters: []Master{first, second, importing}, mode: Repair, want: ""},
		{name: "a failover in a migration", masters: []Master{first, promoted, importing}, mode: Repair, want: "a/1 c/3 f/6"},
		{name: "an earlier term", marker: Marker{"id": "s1@6?"}, masters: []Master{first, promoted}, mode: Repair, want: "c/3"},
		{name: "another shard", marker: Marker{"id": "s2@7"}, masters: []Master{first, added}, mode: Repair, want: "a/1 e/5"},
		{name: "another history", marker: Marker{"incarnation": "x"}, masters: []Master{first}, mode: Repair, want: "a/1"},
		{name: "a wipe", masters: []Master{first, second}, mode: Wipe, want: "a/1 b/2"},
	} {
		cluster := clusterOf(t, test.marker, test.masters...)
		if got := MarkedServers(MastersToEmpty(cluster, test.masters, s1, test.mode)); got != test.want {
			t.Errorf("%s: %q are emptied, want %q", test.name, got, test.want)
		}
	}
}
