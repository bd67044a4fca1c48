package purge

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
)

// The pause after a failed call doubles from the first of these to the second.
const (
	firstRetry   = 250 * time.Millisecond
	longestRetry = 30 * time.Second
)

// sender makes the calls for a backlog, within the quota, and never gives one up.
type sender struct {
	log   *slog.Logger
	calls *prometheus.CounterVec
	// provider returns the present one, and this process's share of its quota. It is asked before
	// each try, so that a call which keeps failing is mended by a new configuration.
	provider func(context.Context) (_ cdn.Provider, share float64, _ error)
	// report, if not nil, gets the result of each try.
	report func(error)

	nextAllowed time.Time // when the quota allows a call
}

// send returns once the CDN has accepted all of a backlog. Its only error is that of ctx.
func (s *sender) send(ctx context.Context, backlog purging.Backlog) error {
	rest := backlog.List()
	for rest.Len() > 0 {
		sent, err := s.sendFirst(ctx, backlog, rest)
		if err != nil {
			return err
		}
		rest = rest.After(sent)
	}
	return nil
}

// sendFirst tries one call for the start of rest, until the CDN accepts it or something that covers
// it. It returns what the call had. Its only error is that of ctx.
func (s *sender) sendFirst(ctx context.Context, backlog purging.Backlog, rest purging.List) (purging.List, error) {
	var call cdn.Call
	pause := firstRetry
	for {
		provider, share, err := s.provider(ctx)
		if err == nil {
			call = callFor(provider.Quota.NextCall(rest), call)
			err = s.try(ctx, provider, share, call)
		}

		refusal, refused := errors.AsType[*cdn.Refusal](err)
		if refused && refusal.Rejects() {
			err = s.sendWider(ctx, backlog, call, err)
		}
		if s.report != nil {
			s.report(err)
		}
		if err == nil {
			return call.List, nil
		}

		worthLogging := pause == firstRetry || pause == longestRetry
		if worthLogging && ctx.Err() == nil {
			s.log.Warn("will try again", "task", "purge the CDN", "error", err)
		}
		wait := pause
		if refused {
			wait = max(wait, refusal.Pause)
		}
		if !loop.Sleep(ctx, wait) {
			return purging.List{}, ctx.Err()
		}
		pause = min(2*pause, longestRetry)
	}
}

// sendWider purges the whole families of a call that the CDN has rejected, so that one odd item does
// not block the rest for good. If there is nothing wider than the call, it returns the rejection.
func (s *sender) sendWider(ctx context.Context, backlog purging.Backlog, call cdn.Call, rejection error) error {
	whole, wider := backlog.Widen(call.List)
	if !wider {
		return rejection
	}
	s.log.Warn("the CDN rejects a purge: purging its families whole", "error", rejection)
	return s.send(ctx, whole)
}

// callFor returns the call for a list. If that is the last call tried again, it keeps its id.
func callFor(list purging.List, last cdn.Call) cdn.Call {
	if list.Equal(last.List) {
		return last
	}
	return cdn.Call{ID: rand.Text(), List: list}
}

// try makes a call as soon as the quota allows it.
func (s *sender) try(ctx context.Context, provider cdn.Provider, share float64, call cdn.Call) error {
	if !loop.Sleep(ctx, time.Until(s.nextAllowed)) {
		return ctx.Err()
	}
	s.nextAllowed = time.Now().Add(provider.Quota.Spacing(call.List, share))

	err := provider.Purge(ctx, call)
	s.calls.WithLabelValues(outcomeOf(err)).Inc()
	return err
}

// outcomeOf returns the label under which a call is counted.
func outcomeOf(err error) string {
	if err == nil {
		return "accepted"
	}
	if refusal, ok := errors.AsType[*cdn.Refusal](err); ok && refusal.Throttled() {
		return "throttled"
	}
	return "failed"
}
