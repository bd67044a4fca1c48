package throttle

import (
	"cmp"
	"math"
	"time"
)

const (
	// SlowEvery is the least time between two slowdowns, so that the batches of one bad moment count once.
	SlowEvery = 500 * time.Millisecond
	// Horizon is further ahead than any turn is booked, or any claim lasts. A later time is from before a step of the clock.
	Horizon = 40 * time.Second
	// slowBy is what each slowdown divides the rate by.
	slowBy = 4
	// recoverAfter is how long a slowdown lasts in full. Then the rate doubles each second until it is whole.
	recoverAfter = 1500 * time.Millisecond
	// unlimitedRate is what a job with no limit is slowed down from.
	unlimitedRate = 50_000
)

// Throttle is the whole fleet's limit on the rate of warm-ups. Its times are by Postgres's
// clock, which is the one that all workers share. A rate is in keys a second, and 0 is no limit.
type Throttle struct {
	Now  time.Time // when the Throttle was read
	Next time.Time // when the turns that have been booked end

	SlowedTo float64 // the share of the rate that the last slowdown left
	SlowedAt time.Time
	Reason   string
}

// Mend forgets the times that a step of the clock has put into the future.
func (t *Throttle) Mend() {
	if t.Next.Sub(t.Now) > Horizon {
		t.Next = t.Now
	}
	if t.SlowedAt.After(t.Now) {
		t.SlowedAt = t.Now.Add(-Horizon)
	}
}

// Share returns how much of its rate a job may use now, up to 1.
func (t *Throttle) Share() float64 {
	recovering := max(0, t.Now.Sub(t.SlowedAt)-recoverAfter)
	return min(1, t.SlowedTo*math.Exp2(recovering.Seconds()))
}

// Slowdown returns the Share, with its reason if it is less than 1.
func (t *Throttle) Slowdown() (share float64, reason string) {
	share = t.Share()
	if share == 1 {
		return 1, ""
	}
	return share, t.Reason
}

// Pace returns the rate to use in place of the one that was asked for.
func (t *Throttle) Pace(rate int) int {
	share := t.Share()
	if share == 1 {
		return rate
	}
	whole := cmp.Or(rate, unlimitedRate)
	return max(1, int(float64(whole)*share)) // 0 would lift the limit
}

// Slow lowers the rate if there is pressure, but not below the pressure's floor.
func (t *Throttle) Slow(p Pressure) {
	if p.None() || t.Now.Sub(t.SlowedAt) < SlowEvery {
		return
	}

	// A mild pressure must not raise a rate that a worse one has lowered.
	share := t.Share()
	if share >= p.Floor {
		t.SlowedTo = max(share/slowBy, p.Floor)
		t.SlowedAt = t.Now
		t.Reason = p.Reason
	}
}
