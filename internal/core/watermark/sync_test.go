package watermark

import (
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

func TestSyncWaitsForItsPositionUnderItsOwnEpochFromEveryShard(t *testing.T) {
	started := time.UnixMilli(5000)
	first, second := topology.Node{ID: "s0"}, topology.Node{ID: "s1"}
	call := Sync{Note: Position{LSN: 100, ServerStarted: started}, Epoch: 7, Nodes: []topology.Node{first, second}}
	passed := Heard{Epoch: 7, Watermark: Watermark{Epoch: 7, LSN: 100, Time: started}}

	for _, c := range []struct {
		second   string
		heard    Heard
		caughtUp bool
	}{
		{"is at the note", passed, true},
		{"is past the note", Heard{7, Watermark{Epoch: 7, LSN: 101, Time: started}}, true},
		{"is short of the note", Heard{7, Watermark{Epoch: 7, LSN: 99, Time: started}}, false},
		{"is not followed", Heard{}, false},
		{"passed the note under an earlier epoch", Heard{7, Watermark{Epoch: 6, LSN: 101, Time: started}}, false},
		{"knows a later epoch", Heard{8, Watermark{Epoch: 7, LSN: 101, Time: started}}, false},
		{"passed that place before a restore", Heard{7, Watermark{Epoch: 7, LSN: 101, Time: time.UnixMilli(4999)}}, false},
	} {
		heard := map[topology.Node]Heard{first: passed, second: c.heard}
		behind, caughtUp := call.Behind(func(n topology.Node) Heard { return heard[n] })
		if caughtUp != c.caughtUp || !caughtUp && behind != second {
			t.Errorf("when the second shard %s, caught up is %v, and behind is %q", c.second, caughtUp, behind.ID)
		}
	}
}
