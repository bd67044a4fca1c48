package throttle

import (
	"cmp"
	"math"
	"time"
)

const (
	MaxBatch = 500

	// Under pressure the rate drops to a quarter, at most once in SlowEvery. After
	// holdFor without any, it doubles each second until it is whole again.
	SlowEvery = 500 * time.Millisecond
	holdFor   = 1500 * time.Millisecond
	// maxBooking matters only for a batch that is tried again after the rate was lowered.
	maxBooking = 2 * time.Second
	// unlimitedRate is what a job with no limit is slowed down from.
	unlimitedRate = 50_000
)

// BatchSize is a tenth of a second's keys, so that a low rate is not one of bursts.
func BatchSize(rate int) int {
	if rate == 0 {
		return MaxBatch
	}
	return min(max(rate/10, 1), MaxBatch)
}

// Throttle is the whole fleet's limit on the rate, by Postgres's clock.
type Throttle struct {
	Now, Next time.Time
	SlowedTo  float64 // the share of the rate that was left at slowedAt
	SlowedAt  time.Time
	Reason    string
}

// Share returns how much of its rate a job may use now.
func (t *Throttle) Share() float64 {
	return min(1, t.SlowedTo*math.Exp2(max(0, t.Now.Sub(t.SlowedAt)-holdFor).Seconds()))
}

// Pace returns the rate to use in place of the one asked for. 0 is no limit.
func (t *Throttle) Pace(rate int) int {
	if t.Share() == 1 {
		return rate
	}
	return max(1, int(float64(cmp.Or(rate, unlimitedRate))*t.Share()))
}

func (t *Throttle) Slow(p Pressure) {
	if p.Reason != "" && t.Now.Sub(t.SlowedAt) >= SlowEvery && t.Share() >= p.Floor {
		t.SlowedTo, t.SlowedAt, t.Reason = max(t.Share()/4, p.Floor), t.Now, p.Reason
	}
}

// Book reserves time for n keys and returns how long to wait before starting on
// them. Time that went unused is not saved up.
func (t *Throttle) Book(n, rate int) (wait time.Duration) {
	if rate == 0 {
		return 0
	}
	wait = max(0, t.Next.Sub(t.Now))
	t.Next = t.Now.Add(wait + min(time.Duration(n)*time.Second/time.Duration(rate), maxBooking))
	return wait
}

const (
	DatabaseFloor = 1.0 / 64
	// MemoryFloor is higher, since a cache that evicts is always near its maxmemory.
	MemoryFloor = 1.0 / 4
	MemoryShare = 0.9
)

// Pressure is a reason to slow down, to no less than floor of the rate. The zero value is none.
type Pressure struct {
	Reason string
	Floor  float64
}
