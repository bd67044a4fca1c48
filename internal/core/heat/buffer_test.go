package heat

import (
	"fmt"
	"strings"
	"testing"
)

func TestClientsShareOneRate(t *testing.T) {
	for clients, want := range map[int]float64{1: 5000, 4: 20_000, 5: 20_000, 50: 20_000, 1000: 20_000} {
		keys, every := Share(batchKeys, clients*batchKeys)
		if got := float64(clients*keys) / every.Seconds(); got != want || keys < leastBatch {
			t.Errorf("%d clients write %.0f keys a second in batches of %d, want %.0f", clients, got, keys, want)
		}
	}
	if keys, every := Share(batchKeys, batchKeys+100*5); keys != batchKeys || every != saveInterval {
		t.Errorf("beside 100 quiet clients, a busy one writes %d keys each %v", keys, every)
	}
}

func TestHitsDoNotCrowdOutFills(t *testing.T) {
	var b Buffer
	for i := range 1000 {
		b.Hit(fmt.Sprint(i), 0)
	}
	b.Fill("rare")
	b.Fill("7")

	first := b.Take(1_000_000)
	rest := b.Take(0)
	if first["rare"] != 1 || first["7"] != hitSample+1 || len(first) != leastBatch || len(rest) != 1001-leastBatch {
		t.Errorf("took %v, and then %d keys", first, len(rest))
	}
}

func TestAFullBufferCountsOnlyTheKeysThatItHas(t *testing.T) {
	var b Buffer
	b.Fill(strings.Repeat("k", 1025))
	for i := range 50_001 {
		b.Fill(fmt.Sprint(i))
	}
	b.Fill("0")
	b.Hit("0", 1) // not in the sample

	if len(b.pending) != 50_000 || b.pending["0"] != 2 || b.pending["49999"] != 1 {
		t.Errorf("it has %d keys, with %d reads of the first and %d of the last", len(b.pending), b.pending["0"], b.pending["49999"])
	}
}
