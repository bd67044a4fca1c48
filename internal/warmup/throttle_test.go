package warmup

import (
	"testing"
	"time"
)

func TestThrottleSpacesBatchesAndSavesNothingUp(t *testing.T) {
	start := time.Unix(1000, 0)
	th := throttle{now: start, next: start.Add(-time.Hour)}
	for i := range 4 {
		if wait := th.book(batchSize(5000), 5000); wait != time.Duration(i)*100*time.Millisecond {
			t.Errorf("batch %d waits %v", i, wait)
		}
	}
	if wait := th.book(chunkKeys, 0); wait != 0 || batchSize(3) != 1 || batchSize(1e6) != chunkKeys {
		t.Errorf("with no limit the wait is %v; the batch sizes are %d and %d", wait, batchSize(3), batchSize(1e6))
	}
}
