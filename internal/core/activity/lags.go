package activity

import (
	"sync"
	"time"
)

// Tier is a stop on the way from a commit to the reader.
type Tier string

// The tiers, in order.
const (
	Kafka Tier = "kafka"
	Redis Tier = "redis"
	L1    Tier = "l1"
	CDN   Tier = "cdn"
)

// Lags keeps the longest lag of each tier until the next report. A nil *Lags keeps nothing.
type Lags struct {
	// Also, if not nil, gets every lag.
	Also func(Tier, time.Duration)

	mu      sync.Mutex
	longest map[Tier]float64
}

// Observe notes that a commit has reached a tier.
func (l *Lags) Observe(tier Tier, lag time.Duration) {
	if l == nil {
		return
	}
	lag = max(lag, 0)
	if l.Also != nil {
		l.Also(tier, lag)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.longest == nil {
		l.longest = map[Tier]float64{}
	}
	l.longest[tier] = max(l.longest[tier], lag.Seconds())
}

// Report returns a report that has only the lags, and forgets them.
func (l *Lags) Report(time.Duration) Report {
	l.mu.Lock()
	defer l.mu.Unlock()

	report := Report{Lags: l.longest}
	l.longest = nil
	return report
}
