package throttle

import (
	"testing"
	"time"
)

func TestThrottleSpacesBatchesAndSavesNothingUp(t *testing.T) {
	start := time.Unix(1000, 0)
	th := Throttle{Now: start, Next: start.Add(-time.Hour), SlowedTo: 1}
	for i := range 4 {
		if wait := th.Book(BatchSize(5000), 5000); wait != time.Duration(i)*100*time.Millisecond {
			t.Errorf("batch %d waits %v", i, wait)
		}
	}
	if wait := th.Book(MaxBatch, 0); wait != 0 || BatchSize(3) != 1 || BatchSize(1e6) != MaxBatch {
		t.Errorf("with no limit the wait is %v; the batch sizes are %d and %d", wait, BatchSize(3), BatchSize(1e6))
	}
}

func TestThrottleBacksOffAndRecovers(t *testing.T) {
	th, database, memory := Throttle{Now: time.Unix(1000, 0), SlowedTo: 1}, Pressure{"slow", DatabaseFloor}, Pressure{"full", MemoryFloor}
	for i, c := range []struct {
		after time.Duration
		p     Pressure
		want  int
	}{
		{0, Pressure{}, 6400}, {0, memory, 1600}, {time.Second, memory, 1600}, {time.Second, database, 400}, {time.Millisecond, database, 400},
		{time.Second, database, 100}, {time.Second, database, 100}, {time.Second, memory, 100}, {1500 * time.Millisecond, Pressure{}, 200},
		{5 * time.Second, Pressure{}, 6400}, {1000 * time.Hour, Pressure{}, 6400},
	} {
		th.Now = th.Now.Add(c.after)
		if th.Slow(c.p); th.Pace(6400) != c.want || (th.Pace(0) == 0) != (c.want == 6400) {
			t.Errorf("step %d: the pace is %d, and %d with no limit; want %d", i, th.Pace(6400), th.Pace(0), c.want)
		}
	}
}
