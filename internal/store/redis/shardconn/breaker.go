package shardconn

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"
)

const (
	// BreakerFailures is how many calls in a row must go unanswered to open a breaker.
	BreakerFailures = 5
	// breakerRest is how long an open breaker lets nothing through.
	breakerRest = time.Second
)

// Breaker is a server's circuit breaker. While it is open, calls fail at once and do not wait for their time-out.
type Breaker = gobreaker.CircuitBreaker[struct{}]

// NewBreaker returns a closed breaker. It asks silent after each failure whether that one is enough to open it.
func NewBreaker(silent func() bool) *Breaker {
	return gobreaker.NewCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:      breakerRest,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return silent() || c.ConsecutiveFailures >= BreakerFailures },
		IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) || errors.Is(err, ErrHurried) },
		IsSuccessful: Answered,
	})
}

// nodeBreaker is the circuit breaker of one node of a cluster, in the form that go-redis takes.
type nodeBreaker struct {
	failures  atomic.Int64 // in a row
	restUntil atomic.Int64 // in Unix nanoseconds
}

func (b *nodeBreaker) Allow() error {
	if b.failures.Load() >= BreakerFailures && time.Now().UnixNano() < b.restUntil.Load() {
		return ErrUnavailable
	}
	return nil
}

func (b *nodeBreaker) ReportResult(err error) {
	if Answered(err) {
		b.failures.Store(0)
	} else if !errors.Is(err, context.Canceled) {
		b.restUntil.Store(time.Now().Add(breakerRest).UnixNano())
		b.failures.Add(1)
	}
}
