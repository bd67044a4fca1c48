package purge

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
	"github.com/stokercache/stoker/internal/store/kafka"
)

// gather is the least time between two rounds. The purges that arrive within it are merged.
const gather = 100 * time.Millisecond

// stream purges one target. A goroutine for each source reads messages into the incoming round,
// and one more takes that round whenever it has finished with the last.
type stream struct {
	*Purger
	target target
	// isDirect is set for the stream of the direct route, which has one source and the whole quota.
	isDirect bool
	sender   sender
	arrived  flight.Signal // raised when the incoming round has grown

	// schedule belongs to the goroutine that purges.
	schedule purging.Schedule[source]

	mu       sync.Mutex
	incoming purging.Round[source]
	shown    int // this stream's part of the gauge of waiting items
	serving  int // the partitions that are being read
}

func newStream(purger *Purger, to target) *stream {
	s := &stream{Purger: purger, target: to, incoming: purging.NewRound[source]()}
	s.sender = sender{log: purger.log, calls: purger.calls, provider: s.provider, report: s.setProblem}
	return s
}

// run purges until read has returned, which feeds the stream until ctx ends.
func (s *stream) run(ctx context.Context, read func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var rounds sync.WaitGroup
	rounds.Go(func() { s.purgeRounds(ctx) })

	err := read(ctx)

	cancel()
	rounds.Wait()
	s.showWaiting(0)
	s.setProblem(nil)
	return err
}

// addIncoming adds an arrival to the incoming round.
func (s *stream) addIncoming(arrived arrival) {
	limit := s.roundLimit()
	defer s.arrived.Raise()

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(arrived.found) > 0 && s.incoming.Oldest.IsZero() {
		s.incoming.Oldest = arrived.oldest
	}
	s.incoming.Backlog.Merge(arrived.found)
	collapsed := s.incoming.Backlog.Shrink(limit)
	s.collapses.Add(float64(collapsed))
	s.incoming.Offsets[arrived.from] = arrived.next
	s.showWaiting(s.incoming.Backlog.Size())
}

// purgeRounds makes one round at a time, until ctx ends.
func (s *stream) purgeRounds(ctx context.Context) {
	for loop.Sleep(ctx, gather) {
		arrived := s.arrived.Next()
		if err := s.purgeRound(ctx, s.takeIncoming()); err != nil {
			return
		}

		idle := time.Hour
		if due, ok := s.schedule.NextDue(); ok {
			idle = time.Until(due)
		}
		loop.Wait(ctx, idle, arrived)
	}
}

func (s *stream) takeIncoming() purging.Round[source] {
	s.mu.Lock()
	defer s.mu.Unlock()
	fresh := s.incoming
	s.incoming = purging.NewRound[source]()
	s.showWaiting(0)
	return fresh
}

// purgeRound purges a fresh round, with the second purges that are due. Its only error is that of ctx.
func (s *stream) purgeRound(ctx context.Context, fresh purging.Round[source]) error {
	// If it were purged sooner, the CDN could fetch the old page again from Redis or L1.
	if len(fresh.Backlog) > 0 {
		if err := loop.Retry(ctx, s.log, "wait for Redis before the CDN", s.cleared); err != nil {
			return err
		}
	}

	backlog := s.schedule.Begin(fresh, time.Now(), s.settings().RepeatAfter)
	collapsed := backlog.Shrink(s.roundLimit())
	s.collapses.Add(float64(collapsed))
	if err := s.sender.send(ctx, backlog); err != nil {
		return err
	}
	if !fresh.Oldest.IsZero() {
		s.lags.Observe(activity.CDN, s.states.Age(fresh.Oldest))
	}

	commits, receipts := s.schedule.Finish()
	for _, offset := range commits {
		offset.Partition.Done(offset.Next)
	}
	for _, offset := range receipts {
		offset.Partition.receipt(offset.Next)
	}
	return nil
}

func (s *stream) settings() config.CDN { return s.states.Current().Config.CDN }

// provider returns the API of this stream's target, and this process's share of its quota.
func (s *stream) provider(ctx context.Context) (cdn.Provider, float64, error) {
	settings := s.settings()
	settings.Endpoints = s.target.endpoints
	provider, err := cdn.New(settings, s.secrets)
	if err != nil || s.isDirect {
		return provider, 1, err
	}
	partitions, err := s.bus.Partitions(ctx, kafka.Invalidations)

	s.mu.Lock()
	defer s.mu.Unlock()
	return provider, purging.Share(s.serving, partitions), err
}

// roundLimit returns the most items that a round may have.
func (s *stream) roundLimit() int {
	settings := s.settings()
	provider, _ := cdn.New(settings, s.secrets) // the sender reports missing secrets
	return provider.Quota.RoundLimit(settings.MaxBacklog)
}

func (s *stream) addServing(partitions int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving += partitions
}

// showWaiting runs under the lock. The gauge is the sum of all streams, so each adds its own change.
func (s *stream) showWaiting(items int) {
	s.waiting.Add(float64(items - s.shown))
	s.shown = items
}

// setProblem records why this stream's calls fail. A nil error says that they do not.
func (s *stream) setProblem(err error) {
	if err == nil {
		s.problems.Delete(s)
		return
	}
	s.problems.Store(s, fmt.Sprintf("%.300s", err))
}
