package pulls

import "testing"

func TestTheEndOfAMovedKey(t *testing.T) {
	// A PTTL of -1 means no end, and -2 that the key has gone.
	for ttl, want := range map[int64]int64{-1: 0, -2: 1000, 0: 1000, 50: 1050, 1<<63 - 1: 1000 + 1<<52} {
		if got := endAtTarget(1000, ttl); got != want {
			t.Errorf("with a PTTL of %d it ends at %d, want %d", ttl, got, want)
		}
	}
}
