package cluster

import (
	"maps"
	"reflect"
	"testing"

	"github.com/stokercache/stoker/internal/core/trust"
)

func TestTheHashSlotOfAKey(t *testing.T) {
	// 0x31C3 is the check value of this CRC.
	for key, want := range map[string]int{"123456789": 0x31C3, "cart:{123456789}": 0x31C3, "": 0} {
		if got := Slot(key); got != want {
			t.Errorf("%q is in slot %d, want %d", key, got, want)
		}
	}
}

const nodesReply = `n1 127.0.0.1:1@11 myself,master - 0 0 1 connected 0-2 7 [2->-n2] [9-<-n2]
n2 127.0.0.1:2@12 master,fail? - 0 0 2 connected 3-6 8-16383
n3 127.0.0.1:3@13 master - 0 0 3 connected
n4 127.0.0.1:4@14 master,fail - 0 0 4 disconnected
n5 127.0.0.1:5@15 slave n1 0 0 1 connected
`

func TestReadingTheListOfNodes(t *testing.T) {
	nodes := parseNodes(nodesReply)

	wantAsked := map[string]bool{"127.0.0.1:1": true, "127.0.0.1:2": true, "127.0.0.1:3": false}
	if got := mastersToAsk(nodes); !maps.Equal(got, wantAsked) {
		t.Errorf("the masters to ask are %v", got)
	}
	wantOwn := trust.Master{NodeID: "n1", Slots: []int{0, 1, 2, 7}, Migrating: true, Leaving: map[int]string{2: "n2"}}
	if got := ownSlots(nodes); !reflect.DeepEqual(got, wantOwn) {
		t.Errorf("the node itself is %+v", got)
	}
}

func TestHowManyPassesAScanMakes(t *testing.T) {
	type survey = []trust.Master
	onA := survey{{NodeID: "a", Slots: []int{1}}}
	onB := survey{{NodeID: "b", Slots: []int{1}}}
	leavingA := survey{{NodeID: "a", Slots: []int{1}, Migrating: true, Leaving: map[int]string{1: "b"}}}

	// Each story has the survey before the first pass, and one after each pass that is needed.
	for name, surveys := range map[string][]survey{
		"nothing moves":               {onA, onA},
		"a slot moves in one pass":    {onA, onB, onB},
		"a slot moves there and back": {onA, onB, onA, onA},
		"a migration is stuck":        {leavingA, leavingA, leavingA},
		"a migration is undone":       {leavingA, leavingA, onA, onA},
	} {
		var passes scanPasses
		for pass := 1; pass < len(surveys); pass++ {
			enough := passes.finish(surveys[pass-1], surveys[pass])
			if enough != (pass == len(surveys)-1) {
				t.Errorf("%s: enough is %v after pass %d", name, enough, pass)
			}
		}
	}
}
