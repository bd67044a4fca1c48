package pulse

import (
	"fmt"
	"math"
	"testing"
)

func TestManyClientsReportASampleThatAddsUp(t *testing.T) {
	shards := map[string]Rates{}
	for i := range 1000 {
		shards[fmt.Sprint("s", i)] = Rates{Redis: 3}
	}
	if n := len(thin(shards, 20*1000)); n != 1000 {
		t.Errorf("one of 20 clients reports on %d shards", n)
	}
	entries, sum := 0, 0.0
	for range 1000 {
		for _, r := range thin(shards, 1000*1000) {
			entries, sum = entries+1, sum+r.Redis
		}
	}
	if entries > fleetShards*11/10 || math.Abs(sum/3e6-1) > 0.1 { // 14 standard deviations
		t.Errorf("%d entries add up to %.0f reads a second, want 3,000,000", entries, sum)
	}
}
