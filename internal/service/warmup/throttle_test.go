package warmup

import (
	"testing"
	"time"
)

func TestThrottleSpacesBatchesAndSavesNothingUp(t *testing.T) {
	start := time.Unix(1000, 0)
	th := throttle{now: start, next: start.Add(-time.Hour), slowedTo: 1}
	for i := range 4 {
		if wait := th.book(batchSize(5000), 5000); wait != time.Duration(i)*100*time.Millisecond {
			t.Errorf("batch %d waits %v", i, wait)
		}
	}
	if wait := th.book(chunkKeys, 0); wait != 0 || batchSize(3) != 1 || batchSize(1e6) != chunkKeys {
		t.Errorf("with no limit the wait is %v; the batch sizes are %d and %d", wait, batchSize(3), batchSize(1e6))
	}
}

func TestThrottleBacksOffAndRecovers(t *testing.T) {
	th, database, memory := throttle{now: time.Unix(1000, 0), slowedTo: 1}, pressure{"slow", databaseFloor}, pressure{"full", memoryFloor}
	for i, c := range []struct {
		after time.Duration
		p     pressure
		want  int
	}{
		{0, pressure{}, 6400}, {0, memory, 1600}, {time.Second, memory, 1600}, {time.Second, database, 400}, {time.Millisecond, database, 400},
		{time.Second, database, 100}, {time.Second, database, 100}, {time.Second, memory, 100}, {1500 * time.Millisecond, pressure{}, 200},
		{5 * time.Second, pressure{}, 6400}, {1000 * time.Hour, pressure{}, 6400},
	} {
		th.now = th.now.Add(c.after)
		if th.slow(c.p); th.pace(6400) != c.want || (th.pace(0) == 0) != (c.want == 6400) {
			t.Errorf("step %d: the pace is %d, and %d with no limit; want %d", i, th.pace(6400), th.pace(0), c.want)
		}
	}
}
