package hotkeys

import (
	"fmt"
	"testing"
)

func TestClientsShareOneRate(t *testing.T) {
	for clients, want := range map[int]float64{1: 5000, 4: 20_000, 5: 20_000, 50: 20_000, 1000: 20_000} {
		keys, every := Share(clients)
		if got := float64(clients*keys) / every.Seconds(); got != want || keys < leastBatch {
			t.Errorf("%d clients write %.0f keys a second in batches of %d, want %.0f", clients, got, keys, want)
		}
	}
}

func TestKeysThatWereHitGoFirst(t *testing.T) {
	var r Recorder
	for i := range 1000 {
		r.Fill(fmt.Sprint(i))
	}
	r.Hit("hot", 0)
	if first, rest := r.take(2), r.take(5000); first["hot"] != hitSample || len(first) != 2 || len(rest) != 999 {
		t.Errorf("took %v, and then %d keys", first, len(rest))
	}
}
