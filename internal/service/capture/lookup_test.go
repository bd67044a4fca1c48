package capture

import "testing"

func TestMarkersWaitBehindLookupsOnceForEachJoin(t *testing.T) {
	var h horizon
	for i, step := range []struct{ lookupUntil, marker, want uint64 }{
		{0, 10, 10},  // no lookup: at once
		{30, 20, 0},  // a lookup saw up to 30
		{50, 30, 0},  // the changes up to 30 needed a lookup of their own
		{70, 50, 20}, // two rounds are enough for two joins, though lookups go on
		{0, 70, 70},  // the last lookup saw nothing later
		{0, 80, 80},
	} {
		if step.lookupUntil > 0 {
			h.until, h.depth = step.lookupUntil, 2
		}
		got := h.pass(progress{marker: &transaction{lsn: step.marker}, complete: step.marker})
		if got.complete != step.want || (got.marker == nil) != (step.want == 0) {
			t.Fatalf("step %d released %+v, want %d", i, got, step.want)
		}
	}
}
