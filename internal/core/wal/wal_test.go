package wal

import (
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
)

func TestACommitIsInvisibleUntilASnapshotShowsIt(t *testing.T) {
	const wrap = 1 << 32
	for _, c := range []struct {
		name       string
		snapshot   Snapshot
		xids, want []uint32
	}{
		{"all have ended", Snapshot{XMax: 10}, []uint32{8, 9}, nil},
		{"one waits for a standby", Snapshot{XMax: 10, Running: []int64{8}}, []uint32{7, 8, 9}, []uint32{8}},
		{"the newest waits", Snapshot{XMax: 10}, []uint32{9, 10, 11}, []uint32{10, 11}},
		{
			"the ids wrap round", Snapshot{XMax: wrap + 5, Running: []int64{wrap - 2, wrap + 3}},
			[]uint32{wrap - 3, wrap - 2, 3, 4, 5, 6}, []uint32{wrap - 2, 3, 5, 6},
		},
	} {
		if got := c.snapshot.Invisible(c.xids); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v are invisible, want %v", c.name, got, c.want)
		}
	}
}

func TestASlotAheadOfTheRecordHasAGap(t *testing.T) {
	for _, c := range []struct {
		name                string
		confirmed, recorded uint64
		want                bool
	}{
		{"a clean stop", 100, 100, false},
		{"a crash between recording and acknowledging", 90, 100, false},
		{"a slot made anew", 101, 100, true},
		{"no record of this incarnation", 100, 0, true},
	} {
		if got := SlotGap(c.confirmed, c.recorded); got != c.want {
			t.Errorf("%s: the gap is %v, want %v", c.name, got, c.want)
		}
	}
}

func at(second int64) time.Time { return time.Unix(second, 0) }

func shardAt(incarnation string, second int64) trust.Report {
	return trust.Report{Incarnation: incarnation, Watermark: watermark.Watermark{LSN: 1, Time: at(second)}}
}

func TestARestoreIsToldFromARestart(t *testing.T) {
	for _, c := range []struct {
		name        string
		reports     []trust.Report
		allAnswered bool
		want        Verdict
	}{
		{"there are no shards", nil, true, Restarted},
		{"a shard has the last note of the WAL", []trust.Report{shardAt("a", 60)}, true, Restarted},
		{"a shard has a note from after the start", []trust.Report{shardAt("a", 100)}, true, Restarted},
		{"a shard has a note that the WAL lacks", []trust.Report{shardAt("a", 60), shardAt("a", 61)}, true, Restored},
		{"one such shard is enough", []trust.Report{{}, shardAt("a", 99)}, false, Restored},
		{"another incarnation is no witness", []trust.Report{shardAt("b", 70)}, true, Restarted},
		{"one witness speaks for a silent shard", []trust.Report{{}, shardAt("a", 55)}, false, Restarted},
		{"a shard with no watermark does not", []trust.Report{{}, {Incarnation: "a"}}, false, Undecided},
	} {
		// Postgres started at 100. Capture had recorded a barrier of 50, and reads two more old notes.
		history := NewHistory(at(100), at(50))
		if history.Note(at(60)) || history.Note(at(55)) {
			t.Fatal("a note from before the start asks for a check")
		}
		if !history.Note(at(100)) {
			t.Fatal("the first note since the start asks for no check")
		}

		if got := history.Judge("a", c.reports, c.allAnswered); got != c.want {
			t.Errorf("%s: the verdict is %d, want %d", c.name, got, c.want)
		}
		if again := history.Note(at(101)); again != (c.want != Restarted) {
			t.Errorf("%s: asking again is %v", c.name, again)
		}
	}
}

func TestABarrierSinceTheStartSparesTheCheck(t *testing.T) {
	history := NewHistory(at(100), at(101))
	if history.Note(at(102)) {
		t.Error("the shards are asked again, though an earlier session has done so")
	}
}
