package outlet

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// journalTier is the journal's name in the account.
	journalTier = "journal"
	// bookmarkInterval is how often the bookmark is moved up, and how often receipts are written.
	bookmarkInterval = 500 * time.Millisecond
)

// journal is the tier that copies the direct route's batches to Kafka. They are marked as direct there, so that the
// invalidators pass over them. A replica that is promoted catches up from them, and other consumers may read them.
type journal struct {
	Parts
	incarnation string
	bookmark    atomic.Pointer[watermark.Bookmark]
}

// latestBookmark returns a place in the journal that lies before all that is written from now on.
func (j *journal) latestBookmark() watermark.Bookmark {
	if bookmark := j.bookmark.Load(); bookmark != nil {
		return *bookmark
	}
	return ""
}

func (j *journal) serve(ctx context.Context, queue *direct.Queue) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { j.followGroup(ctx) })
	tasks.Go(func() { j.writeReceipts(ctx, queue.History()) })

	topic := writer{bus: j.Bus, log: j.Log, dealer: change.Dealer{Incarnation: j.incarnation}}
	for {
		entries, err := queue.Take(ctx)
		if err != nil {
			return
		}
		ends, err := j.write(ctx, &topic, entries)
		if err != nil {
			return
		}
		last := entries[len(entries)-1].Number
		queue.History().Journaled(last, ends, time.Now())
		queue.Done(last)
	}
}

// write returns once Kafka has the entries. Its only error is that of ctx.
func (j *journal) write(ctx context.Context, topic *writer, entries []direct.Entry) (ends map[int]int64, err error) {
	round := change.Round{Direct: true}
	for _, entry := range entries {
		round.Messages = append(round.Messages, entry.AllMessages()...)
	}
	if barrier := direct.LastBarrier(entries); barrier != nil {
		round.Barrier = &barrier.NoteCommit
	}

	err = loop.Retry(ctx, j.Log, "write the journal", func(ctx context.Context) (err error) {
		topic.dealer.Partitions, err = j.Bus.Partitions(ctx, kafka.Invalidations)
		if err != nil {
			return err
		}
		ends, err = topic.write(ctx, round)
		return err
	})
	if oldest := round.Oldest(); err == nil && !oldest.IsZero() {
		j.Lags.Observe(activity.Kafka, j.States.Age(oldest))
	}
	return ends, err
}

// followGroup keeps the bookmark at the offsets that the invalidators have committed. The ends of the partitions would not
// do, since another producer's message before them may have yet to reach the shards. While Kafka is down, an old one is as good.
func (j *journal) followGroup(ctx context.Context) {
	for {
		offsets, err := j.Bus.Committed(ctx, kafka.Invalidations, kafka.InvalidatorGroup)
		if err == nil {
			for i, offset := range offsets {
				offsets[i] = max(offset, 0) // a group with no offset has applied nothing
			}
			j.bookmark.Store(new(watermark.BookmarkAt(offsets)))
		}
		if !loop.Sleep(ctx, bookmarkInterval) {
			return
		}
	}
}

// writeReceipts tells topic cache-receipts when the journal's messages were applied.
func (j *journal) writeReceipts(ctx context.Context, history *direct.History) {
	for loop.Sleep(ctx, bookmarkInterval) {
		for _, tier := range []events.Tier{events.TierRedis, events.TierCDN} {
			j.Bus.WriteReceipts(ctx, events.Receipts{Tier: tier, Direct: true, Receipts: history.Receipts(tier)})
		}
	}
}
