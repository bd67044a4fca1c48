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
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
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
	provider func(context.Context) (_ cdn.Provider, share float64, _ error)
	// note, if not nil, gets the outcome of each try.
	note func(error)

	next time.Time // when the quota allows a call
}

// send returns once the CDN has accepted all of b. Its only error is that of ctx.
func (s *sender) send(ctx context.Context, b purging.Backlog) error {
	tags, urls := b.Lists()
	var c cdn.Call
	for pause := firstRetry; len(tags)+len(urls) > 0; {
		p, share, err := s.provider(ctx)
		if err == nil {
			c = nextCall(p, tags, urls, c)
			err = s.try(ctx, p, share, c)
		}
		r, refused := errors.AsType[*cdn.Refusal](err)
		if whole := b.Owners(c.Tags, c.URLs); refused && r.Rejects() && !is(whole, c) {
			// One odd item must not block the rest for good.
			s.log.Warn("the CDN rejects a purge: purging its families whole", "error", err)
			err = s.send(ctx, whole)
		}
		if s.note != nil {
			s.note(err)
		}
		if err == nil {
			tags, urls, c, pause = tags[len(c.Tags):], urls[len(c.URLs):], cdn.Call{}, firstRetry
			continue
		}
		if ctx.Err() == nil && (pause == firstRetry || pause == longestRetry) {
			s.log.Warn("will try again", "task", "purge the CDN", "error", err)
		}
		wait := pause
		if refused {
			wait = max(wait, r.Pause)
		}
		if pause = min(2*pause, longestRetry); !loop.Sleep(ctx, wait) {
			return ctx.Err()
		}
	}
	return nil
}

// is reports whether c purges nothing but b.
func is(b purging.Backlog, c cdn.Call) bool {
	tags, urls := b.Lists()
	return slices.Equal(tags, c.Tags) && slices.Equal(urls, c.URLs)
}

// nextCall keeps the id of a call that is being tried again.
func nextCall(p cdn.Provider, tags, urls []string, last cdn.Call) cdn.Call {
	c := cdn.Call{ID: rand.Text(), Tags: tags[:min(len(tags), p.TagsPerCall)]}
	if len(tags) == 0 {
		c.URLs = urls[:min(len(urls), p.URLsPerCall)]
	}
	if slices.Equal(c.Tags, last.Tags) && slices.Equal(c.URLs, last.URLs) {
		c.ID = last.ID
	}
	return c
}

func (s *sender) try(ctx context.Context, p cdn.Provider, share float64, c cdn.Call) error {
	if !loop.Sleep(ctx, time.Until(s.next)) {
		return ctx.Err()
	}
	cost := 1
	if p.ByItem {
		cost = len(c.Tags) + len(c.URLs)
	}
	s.next = time.Now().Add(time.Duration(float64(cost) / (p.Rate * share) * float64(time.Second)))
	err := p.Purge(ctx, c)
	outcome := "failed"
	if r, refused := errors.AsType[*cdn.Refusal](err); refused && (r.Throttled || r.Status == 429) {
		outcome = "throttled"
	} else if err == nil {
		outcome = "accepted"
	}
	s.calls.WithLabelValues(outcome).Inc()
	return err
}
