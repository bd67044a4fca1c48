package direct

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const (
	// pacingBytes of entries for the shards make capture wait.
	pacingBytes = 4 << 20
	// maxWaitingBytes of entries for any other tier give way to flushes of their families.
	maxWaitingBytes = 64 << 20

	// maxReplayBytes bounds the WAL that a late tier makes the next session read again, while new changes wait behind it.
	maxReplayBytes = 128 << 20

	// The entries of one checkpointSpan share a checkpoint, and so do all beyond maxCheckpoints.
	checkpointSpan = 100 * time.Millisecond
	maxCheckpoints = 1024
)

// Itemizer tells more exactly than a Queue can what its tier has yet to do of the entries up to a number.
type Itemizer func() (debts []invalidation.Debt, upTo int64)

// Queue has the entries of one tier, and the account of those that it has not finished. It is safe for concurrent use.
type Queue struct {
	tier    Tier
	history *History
	changed flight.Signal // raised when entries are added or taken

	mu           sync.Mutex
	waiting      []Entry // not taken yet
	waitingBytes int
	itemize      Itemizer

	// Each of these is the number of an entry, and speaks for all up to it.
	last    int64 // it has been added
	done    int64 // the tier has finished it
	excused int64 // unless it is done, the account covers it with debts

	unfinished  []pendingDebt // flushes that cover all entries that are not done
	checkpoints []checkpoint  // of the entries that are neither done nor excused
	reached     watermark.CaptureProgress

	// These are as in Standing. through is from the last session.
	through          uint64
	inherits, joined bool
}

// pendingDebt covers some of the entries with the numbers from first to last.
type pendingDebt struct {
	invalidation.Debt
	first, last int64
}

// checkpoint is how far capture had come with the entry of a number.
type checkpoint struct {
	number   int64
	since    time.Time // of the first entry that it stands for
	progress watermark.CaptureProgress
}

// Take waits for entries, and returns all that there are. Its only error is that of ctx.
func (q *Queue) Take(ctx context.Context) ([]Entry, error) {
	var taken []Entry
	err := q.await(ctx, func() bool {
		taken = q.waiting
		q.waiting = nil
		q.waitingBytes = 0
		return len(taken) > 0
	})
	q.changed.Raise()
	return taken, err
}

// Done says that the tier has finished the entries up to a number, second clears and all.
func (q *Queue) Done(number int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.done = max(q.done, number)
	q.unfinished = slices.DeleteFunc(q.unfinished, func(debt pendingDebt) bool { return debt.last <= q.done })
	q.release(q.done)
}

// History returns the record of recent entries, in which the tier may note when it dealt with them.
func (q *Queue) History() *History { return q.history }

// Itemize has the queue ask the tier what it owes. No lock of the queue is held during the call.
func (q *Queue) Itemize(itemize Itemizer) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.itemize = itemize
}

// await calls ready under the lock, at once and at each change, until it returns true or ctx ends.
func (q *Queue) await(ctx context.Context, ready func() bool) error {
	for ctx.Err() == nil {
		changed := q.changed.Next()
		q.mu.Lock()
		isReady := ready()
		q.mu.Unlock()
		if isReady {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// add runs under the lock, as do all the methods below.
func (q *Queue) add(entry Entry, progress watermark.CaptureProgress) {
	q.last = entry.Number
	for _, debt := range entry.asDebts() {
		q.unfinished = withDebt(q.unfinished, pendingDebt{Debt: debt, first: entry.Number, last: entry.Number})
	}
	q.addCheckpoint(checkpoint{number: entry.Number, since: entry.At, progress: progress})

	// An entry with no work joins the one before, so that barriers cannot fill the queue.
	if !entry.hasWork() && len(q.waiting) > 0 {
		before := &q.waiting[len(q.waiting)-1]
		before.Number = entry.Number
		before.Barrier = LastBarrier([]Entry{*before, entry})
		return
	}

	q.waiting = append(q.waiting, entry)
	q.waitingBytes += entry.bytes()
	if q.waitingBytes > maxWaitingBytes && q.tier.Kind != Shards {
		q.collapse()
	}
	q.changed.Raise()
}

// withDebt lists each flush once. If it is there already, it comes to be owed by all shards.
func withDebt(debts []pendingDebt, added pendingDebt) []pendingDebt {
	i := slices.IndexFunc(debts, func(debt pendingDebt) bool { return debt.Flush == added.Flush })
	if i < 0 {
		return append(debts, added)
	}
	debts[i] = pendingDebt{Debt: invalidation.Debt{Flush: added.Flush}, first: debts[i].first, last: added.last}
	return debts
}

func (q *Queue) addCheckpoint(next checkpoint) {
	if count := len(q.checkpoints); count > 0 {
		before := &q.checkpoints[count-1]
		if count >= maxCheckpoints || next.since.Sub(before.since) < checkpointSpan {
			before.number = next.number
			before.progress = before.progress.FollowedBy(next.progress)
			return
		}
	}
	q.checkpoints = append(q.checkpoints, next)
}

// collapse puts one entry of flushes in the place of all that wait.
func (q *Queue) collapse() {
	var covering []pendingDebt
	for _, entry := range q.waiting {
		for _, debt := range entry.asDebts() {
			covering = withDebt(covering, pendingDebt{Debt: debt, first: q.last, last: q.last})
		}
	}
	collapsed := Entry{
		Number:  q.last,
		At:      q.waiting[len(q.waiting)-1].At,
		Debts:   debtsBetween(covering, 0, q.last),
		Barrier: LastBarrier(q.waiting),
	}
	q.waiting = []Entry{collapsed}
	q.waitingBytes = collapsed.bytes()
}

// debtsBetween returns the debts that may cover an entry after one number and up to another.
func debtsBetween(pending []pendingDebt, after, upTo int64) []invalidation.Debt {
	var debts []invalidation.Debt
	for _, debt := range pending {
		if debt.last > after && debt.first <= upTo {
			debts = append(debts, debt.Debt)
		}
	}
	return debts
}

// release lets the source go past the entries up to a number.
func (q *Queue) release(number int64) {
	for len(q.checkpoints) > 0 && q.checkpoints[0].number <= number {
		q.reached = q.reached.FollowedBy(q.checkpoints[0].progress)
		q.checkpoints = q.checkpoints[1:]
	}
}

// excuse has the account cover the entries up to a number with debts, until they are done.
func (q *Queue) excuse(number int64) {
	q.excused = max(q.excused, number)
	q.release(q.excused)
}

// overdue reports whether an entry has waited for longer than the tier's patience, or too much WAL has come since.
func (q *Queue) overdue(now time.Time) bool {
	if len(q.checkpoints) == 0 {
		return false
	}
	oldest := q.checkpoints[0]
	if q.tier.Patience > 0 && now.Sub(oldest.since) > q.tier.Patience {
		return true
	}

	replayFrom := cmp.Or(q.reached.Complete, q.through, oldest.progress.Complete)
	return replayFrom != 0 && q.checkpoints[len(q.checkpoints)-1].progress.Complete > replayFrom+maxReplayBytes
}
