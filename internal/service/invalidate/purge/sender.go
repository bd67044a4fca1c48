package purge

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	firstRetry   = 250 * time.Millisecond
	longestRetry = 30 * time.Second
)

// sender makes the calls for a backlog, within the quota, and never gives one up.
type sender struct {
	log   *slog.Logger
	calls *prometheus.CounterVec
	// provider returns the present one, and this process's share of its quota.
	provider func(context.Context) (_ provider, share float64, _ error)
	// note, if not nil, gets the outcome of each try.
	note func(error)

	next time.Time // when the quota allows a call
}

// send returns once the CDN has accepted all of b. Its only error is that of ctx.
func (s *sender) send(ctx context.Context, b backlog) error {
	tags, urls := b.lists()
	var c call
	for pause := firstRetry; len(tags)+len(urls) > 0; {
		p, share, err := s.provider(ctx)
		if err == nil {
			c = nextCall(p, tags, urls, c)
			err = s.try(ctx, p, share, c)
		}
		r, refused := errors.AsType[*refusal](err)
		if whole := b.owners(c); refused && r.rejects() && !whole.is(c) {
			// One odd item must not block the rest for good.
			s.log.Warn("the CDN rejects a purge: purging its families whole", "error", err)
			err = s.send(ctx, whole)
		}
		if s.note != nil {
			s.note(err)
		}
		if err == nil {
			tags, urls, c, pause = tags[len(c.tags):], urls[len(c.urls):], call{}, firstRetry
			continue
		}
		if ctx.Err() == nil && (pause == firstRetry || pause == longestRetry) {
			s.log.Warn("will try again", "task", "purge the CDN", "error", err)
		}
		wait := pause
		if refused {
			wait = max(wait, r.pause)
		}
		if pause = min(2*pause, longestRetry); !loop.Sleep(ctx, wait) {
			return ctx.Err()
		}
	}
	return nil
}

// is reports whether c purges nothing but b.
func (b backlog) is(c call) bool {
	tags, urls := b.lists()
	return slices.Equal(tags, c.tags) && slices.Equal(urls, c.urls)
}

// nextCall keeps the id of a call that is being tried again.
func nextCall(p provider, tags, urls []string, last call) call {
	c := call{id: rand.Text(), tags: tags[:min(len(tags), p.tagsPerCall)]}
	if len(tags) == 0 {
		c.urls = urls[:min(len(urls), p.urlsPerCall)]
	}
	if slices.Equal(c.tags, last.tags) && slices.Equal(c.urls, last.urls) {
		c.id = last.id
	}
	return c
}

func (s *sender) try(ctx context.Context, p provider, share float64, c call) error {
	if !loop.Sleep(ctx, time.Until(s.next)) {
		return ctx.Err()
	}
	cost := 1
	if p.byItem {
		cost = len(c.tags) + len(c.urls)
	}
	s.next = time.Now().Add(time.Duration(float64(cost) / (p.rate * share) * float64(time.Second)))
	err := p.purge(ctx, c)
	outcome := "failed"
	if r, refused := errors.AsType[*refusal](err); refused && (r.throttled || r.status == 429) {
		outcome = "throttled"
	} else if err == nil {
		outcome = "accepted"
	}
	s.calls.WithLabelValues(outcome).Inc()
	return err
}
