package hotkeys

import (
	"fmt"
	"testing"
)

func TestClientsShareOneRate(t *testing.T) {
	for clients, want := range map[int]float64{1: 5000, 4: 20_000, 5: 20_000, 50: 20_000, 1000: 20_000} {
		keys, every := Share(batchKeys, clients*batchKeys)
		if got := float64(clients*keys) / every.Seconds(); got != want || keys < leastBatch {
			t.Errorf("%d clients write %.0f keys a second in batches of %d, want %.0f", clients, got, keys, want)
		}
	}
	if keys, every := Share(batchKeys, batchKeys+100*5); keys != batchKeys || every != interval {
		t.Errorf("beside 100 quiet clients, a busy one writes %d keys each %v", keys, every)
	}
}

func TestHitsDoNotCrowdOutFills(t *testing.T) {
	var r Recorder
	for i := range 1000 {
		r.Hit(fmt.Sprint(i), 0)
	}
	r.Fill("rare")
	r.Fill("7")
	if first, rest := r.take(1_000_000), r.take(0); first["rare"] != 1 || first["7"] != hitSample+1 || len(first) != leastBatch || len(rest) != 1001-leastBatch {
		t.Errorf("took %v, and then %d keys", first, len(rest))
	}
}
