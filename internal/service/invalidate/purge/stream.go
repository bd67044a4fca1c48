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
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

// gather is the least time between two rounds. The purges that arrive within it are merged.
const gather = 100 * time.Millisecond

// stream purges one target. A goroutine for each partition reads messages into the incoming round,
// and one more takes that round whenever it has finished with the last.
type stream struct {
	*Purger
	target  target
	sender  sender
	arrived flight.Signal // raised when the incoming round has grown

	// schedule belongs to the goroutine that purges.
	schedule purging.Schedule[*kafka.Partition]

	mu       sync.Mutex
	incoming purging.Round[*kafka.Partition]
	shown    int // this stream's part of the gauge of waiting items
	serving  int // the partitions that are being read
}

func newStream(purger *Purger, to target) *stream {
	s := &stream{Purger: purger, target: to, incoming: purging.NewRound[*kafka.Partition]()}
	s.sender = sender{log: purger.log, calls: purger.calls, provider: s.provider, report: s.setProblem}
	return s
}

// run purges until ctx ends.
func (s *stream) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var rounds sync.WaitGroup
	rounds.Go(func() { s.purgeRounds(ctx) })

	err := s.bus.Consume(ctx, kafka.Invalidations, s.target.group, s.read)

	cancel()
	rounds.Wait()
	s.showWaiting(0)
	s.setProblem(nil)
	return err
}

// read moves a partition's messages into the incoming round, until ctx ends.
// It never waits for the CDN: the round's backlog shrinks instead.
func (s *stream) read(ctx context.Context, partition *kafka.Partition) {
	s.addServing(1)
	defer s.addServing(-1)

	incarnation := s.states.Current().Incarnation
	for {
		batch, err := partition.Await(ctx)
		if err != nil {
			return
		}
		state, err := s.freshState(ctx)
		if err != nil {
			return
		}

		// The invalidators' own group moves a malformed message to the dead letters.
		found := purging.Backlog{}
		for _, record := range batch.Records {
			found.AddMessage(state.Config.Families, record.Value)
		}
		// After a restore of Postgres, the CDN may have pages from commits that are lost.
		restored := state.Incarnation != incarnation
		incarnation = state.Incarnation
		lostMessages := batch.Gap && !state.NeverCached()
		if lostMessages || restored {
			found.AddEverything(state.Config.Families)
		}

		s.addIncoming(partition, batch, found)
		s.arrived.Raise()
	}
}

// freshState returns a state that is no older than the configuration under which the messages read
// so far were made. Its only error is that of ctx.
func (s *stream) freshState(ctx context.Context) (state *deployment.State, err error) {
	err = loop.Retry(ctx, s.log, "read the families", func(ctx context.Context) (err error) {
		state, err = s.states.Refresh(ctx)
		return err
	})
	return state, err
}

// addIncoming adds a batch, and what was found in it, to the incoming round.
func (s *stream) addIncoming(partition *kafka.Partition, batch kafka.Batch, found purging.Backlog) {
	limit := s.roundLimit()

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(found) > 0 && s.incoming.Oldest.IsZero() {
		s.incoming.Oldest = firstCommit(batch.Records)
	}
	s.incoming.Backlog.Merge(found)
	collapsed := s.incoming.Backlog.Shrink(limit)
	s.collapses.Add(float64(collapsed))
	s.incoming.Offsets[partition] = batch.Next
	s.showWaiting(s.incoming.Backlog.Size())
}

// firstCommit returns the commit time of the first record, or the zero time if that has none.
func firstCommit(records []kafka.Record) time.Time {
	if len(records) == 0 {
		return time.Time{}
	}
	first, err := events.DecodeInvalidation(records[0].Value)
	if err != nil || first.CommitTime <= 0 {
		return time.Time{}
	}
	return time.UnixMilli(first.CommitTime)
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

func (s *stream) takeIncoming() purging.Round[*kafka.Partition] {
	s.mu.Lock()
	defer s.mu.Unlock()
	fresh := s.incoming
	s.incoming = purging.NewRound[*kafka.Partition]()
	s.showWaiting(0)
	return fresh
}

// purgeRound purges a fresh round, with the second purges that are due. Its only error is that of ctx.
func (s *stream) purgeRound(ctx context.Context, fresh purging.Round[*kafka.Partition]) error {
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
		s.receipts.Add(offset.Partition.ID, offset.Next)
	}
	return nil
}

func (s *stream) settings() config.CDN { return s.states.Current().Config.CDN }

// provider returns the API of this stream's target, and this process's share of its quota.
func (s *stream) provider(ctx context.Context) (cdn.Provider, float64, error) {
	settings := s.settings()
	settings.Endpoints = s.target.endpoints
	provider, err := cdn.New(settings, s.secrets)
	if err != nil {
		return provider, 0, err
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
