package throttle

import (
	"testing"
	"time"
)

const ms = time.Millisecond

// idle returns a throttle that nobody has used for an hour.
func idle() Throttle {
	now := time.Unix(10_000, 0)
	return Throttle{Now: now, Next: now.Add(-time.Hour), SlowedTo: 1}
}

func TestThrottleBacksOffAndRecovers(t *testing.T) {
	none := Pressure{}
	database := Pressure{Reason: "slow", Floor: databaseFloor}
	memory := Pressure{Reason: "full", Floor: memoryFloor}

	throttle := idle()
	for _, step := range []struct {
		story         string
		after         time.Duration
		pressure      Pressure
		pace, noLimit int // for a rate of 6400, and for one of 0
		reason        string
	}{
		{"at first the rate is whole", 0, none, 6400, 0, ""},
		{"a full shard leaves a quarter", 0, memory, 1600, 12_500, "full"},
		{"and that is its floor", time.Second, memory, 1600, 12_500, "full"},
		{"a slow database goes lower", time.Second, database, 400, 3125, "slow"},
		{"the same bad moment counts once", 499 * ms, database, 400, 3125, "slow"},
		{"the next one counts again", ms, database, 100, 781, "slow"},
		{"and that is its floor", time.Second, database, 100, 781, "slow"},
		{"a full shard does not raise the rate", time.Second, memory, 100, 781, "slow"},
		{"the slowdown lasts a second and a half", 500 * ms, none, 100, 781, "slow"},
		{"then the rate doubles each second", time.Second, none, 200, 1562, "slow"},
		{"until it is whole", 5 * time.Second, none, 6400, 0, ""},
		{"and no further", 1000 * time.Hour, none, 6400, 0, ""},
	} {
		throttle.Now = throttle.Now.Add(step.after)
		throttle.Slow(step.pressure)

		if pace, noLimit := throttle.Pace(6400), throttle.Pace(0); pace != step.pace || noLimit != step.noLimit {
			t.Errorf("%s: the paces are %d and %d, want %d and %d", step.story, pace, noLimit, step.pace, step.noLimit)
		}
		if share, reason := throttle.Slowdown(); share != float64(step.pace)/6400 || reason != step.reason {
			t.Errorf("%s: the share is %v, because of %q", step.story, share, reason)
		}
	}
}

func TestASlowdownNeverLiftsTheLimit(t *testing.T) {
	throttle := idle()
	throttle.Slow(Pressure{Reason: "slow", Floor: databaseFloor})
	if pace := throttle.Pace(2); pace != 1 {
		t.Errorf("a quarter of 2 keys a second is %d, want 1", pace)
	}
}

func TestBatchSize(t *testing.T) {
	for rate, want := range map[int]int{0: 500, 3: 1, 200: 20, 5000: 500, 1_000_000: 500} {
		if got := BatchSize(rate); got != want {
			t.Errorf("at %d keys a second a batch has %d keys, want %d", rate, got, want)
		}
	}
}

func TestThrottleSpacesBatchesAndSavesNothingUp(t *testing.T) {
	throttle := idle()
	for _, step := range []struct {
		story            string
		after            time.Duration
		keys, pace       int
		wait, untilClaim time.Duration
	}{
		{"the first batch starts at once", 0, 500, 5000, 0, 20 * ms},
		{"the idle hour buys the second nothing", 0, 500, 5000, 100 * ms, 120 * ms},
		{"time that passes shortens the wait", 150 * ms, 100, 5000, 50 * ms, 0},
		{"a job with no limit neither waits nor books", 0, 500, 0, 0, 0},
		{"a large batch at a low rate books two seconds", 70 * ms, 500, 1, 0, 1920 * ms},
	} {
		throttle.Now = throttle.Now.Add(step.after)
		wait := throttle.Book(step.keys, step.pace)
		if wait != step.wait || throttle.UntilClaim() != step.untilClaim {
			t.Errorf("%s: it waits %v, and the next claim %v", step.story, wait, throttle.UntilClaim())
		}
	}
}

func TestPayingAfterwardsWaitsForTheTurnToEnd(t *testing.T) {
	throttle := idle()
	throttle.Book(100, 1000)
	if pause := throttle.PayFor(50, 1000); pause != 150*ms {
		t.Errorf("behind a turn of 100ms, one of 50ms pauses for %v", pause)
	}
	if pause := throttle.PayFor(50, 0); pause != 0 {
		t.Errorf("with no limit the pause is %v", pause)
	}
}

func TestWhatCountsAsPressure(t *testing.T) {
	database := func(reason string) Pressure { return Pressure{Reason: reason, Floor: 1.0 / 64} }
	for name, c := range map[string]struct{ got, want Pressure }{
		"a query at the limit": {QueryPressure(250*ms, 250*ms), Pressure{}},
		"a query over it": {
			QueryPressure(300*ms+17*time.Microsecond, 250*ms), database("a query took 300ms, and warmup.slow_query is 250ms"),
		},
		"a tenth of the connections free": {ConnectionPressure(90, 100), Pressure{}},
		"less than a tenth":               {ConnectionPressure(91, 100), database("Postgres has 9 of 100 connections free")},
		"three of a few":                  {ConnectionPressure(7, 10), Pressure{}},
		"two of a few":                    {ConnectionPressure(8, 10), database("Postgres has 2 of 10 connections free")},
		"the reserved ones in use":        {ConnectionPressure(12, 10), database("Postgres has 0 of 10 connections free")},
		"no maxmemory":                    {MemoryPressure("s1", 1000, 0), Pressure{}},
		"a shard with room":               {MemoryPressure("s1", 899, 1000), Pressure{}},
		"a shard that is nearly full": {
			MemoryPressure("s1", 900, 1000), Pressure{Reason: "shard s1 is at 90% of its maxmemory", Floor: 0.25},
		},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, c.got, c.want)
		}
	}
}
