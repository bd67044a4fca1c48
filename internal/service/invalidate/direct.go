package invalidate

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// debtPatience is how long work may stay set aside before Postgres records it, and the slot moves on.
const debtPatience = 5 * time.Second

// Tiers returns the shards and their second clears, as tiers of the direct route.
func (a *Applier) Tiers(settings *config.Config) []direct.Tier {
	return []direct.Tier{
		{Kind: direct.Shards, Name: kafka.InvalidatorGroup, Patience: debtPatience, Serve: a.serveShards},
		// An entry that comes while the lane waits for an earlier one has up to two delays before it.
		{Kind: direct.Later, Name: repeatGroup, Patience: debtPatience + 2*settings.RepeatAfter, Serve: a.serveRepeats},
	}
}

func (a *Applier) serveShards(ctx context.Context, queue *direct.Queue) {
	lane := newLane(a, "capture", directSource{states: a.states, queue: queue})
	queue.Itemize(lane.debts)
	lane.run(ctx)
}

func (a *Applier) serveRepeats(ctx context.Context, queue *direct.Queue) {
	newLane(a.repeater(), "capture", directRepeatSource{states: a.states, queue: queue}).run(ctx)
}

// directSource is capture in this process, as the source of a lane. The numbers of its entries serve as offsets.
type directSource struct {
	states *control.Watcher
	queue  *direct.Queue
}

func (s directSource) commit(next int64) { s.queue.Done(next) }

func (s directSource) receipt(next int64) {
	s.queue.History().Reached(events.TierRedis, next, time.Now())
}

func (s directSource) next(ctx context.Context) (ledger.Batch, error) {
	entries, err := s.queue.Take(ctx)
	if err != nil {
		return ledger.Batch{}, err
	}

	batch := ledger.Batch{Next: entries[len(entries)-1].Number}
	for _, entry := range entries {
		batch.Work.Add(invalidation.Paying(entry.Debts, s.states.Current().Layout))
		for _, message := range entry.Messages {
			batch.Work.Add(invalidation.WorkIn(message))
		}
	}

	if last := direct.LastBarrier(entries); last != nil {
		barrier := watermark.Barrier{Direct: true, Bookmark: last.Bookmark, LSN: last.LSN, Committed: last.Time}
		batch.Barrier = &ledger.Barrier{Barrier: barrier, Incarnation: last.Incarnation}
		batch.Work.Add(invalidation.Work{Oldest: last.Time})
	}
	return batch, nil
}

// directRepeatSource is directSource for a lane of second clears.
type directRepeatSource directSource

func (s directRepeatSource) commit(next int64) { s.queue.Done(next) }

func (directRepeatSource) receipt(int64) {}

func (s directRepeatSource) next(ctx context.Context) (ledger.Batch, error) {
	entries, err := s.queue.Take(ctx)
	if err != nil {
		return ledger.Batch{}, err
	}

	due := secondClears{settings: s.states.Current().Config}
	for _, entry := range entries {
		for _, message := range entry.AllMessages() {
			due.add(message, entry.At)
		}
	}
	return due.await(ctx, entries[len(entries)-1].Number)
}
