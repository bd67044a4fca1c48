package direct

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/events"
)

// Book hands the batches of one session of capture to its tiers. It is safe for concurrent use.
type Book struct {
	History History

	incarnation string
	// fromSlot is false for Debezium's input, whose positions mean nothing to the next session.
	fromSlot bool
	queues   []*Queue

	mu   sync.Mutex // keeps the entries in the order of their numbers
	last int64
}

// Batch is what capture gives a Book.
type Batch struct {
	Messages []events.Invalidation
	// Newest is the position of the last commit that the messages are for, or 0 if they are for none.
	Newest   uint64
	Progress watermark.CaptureProgress
	Bookmark watermark.Bookmark // taken before the call
}

// Open returns the Book of a session that begins in state. Each tier's first entry has what it owes by
// the last session's account, which is nil if that session wrote to Kafka or there was none.
func Open(tiers []Tier, last *Account, state *deployment.State, now time.Time) *Book {
	book := &Book{incarnation: state.Incarnation, fromSlot: !state.Config.Debezium.On(), last: 1}
	hasKafka := slices.ContainsFunc(tiers, func(tier Tier) bool { return tier.Kind == Journal })
	for _, tier := range tiers {
		standing := last.StandingOf(tier, state)
		queue := &Queue{tier: tier, history: &book.History, inherits: standing.Inherits, through: standing.Through}
		queue.joined = hasKafka && standing.Joined

		// Rule debts-first: a session begins with the flushes that the last one recorded. Without it: a shard is slow, and its clears
		// are set aside; they are recorded as a debt, and the slot moves on; the process is killed; the next one's barrier
		// reaches the shard, which still has the old values.
		queue.add(Entry{Number: book.last, At: now, Debts: standing.Owes}, watermark.CaptureProgress{})
		queue.excuse(book.last)
		book.queues = append(book.queues, queue)
	}
	return book
}

// Queue returns the queue of a tier, by its place among those that Open was given.
func (b *Book) Queue(tier int) *Queue { return b.queues[tier] }

// AwaitRoom returns once the shards are near enough for another batch. Its only error is that of ctx.
func (b *Book) AwaitRoom(ctx context.Context) error {
	for _, q := range b.queues {
		hasRoom := func() bool { return q.tier.Kind != Shards || q.waitingBytes < pacingBytes }
		if err := q.await(ctx, hasRoom); err != nil {
			return err
		}
	}
	return nil
}

// Enter gives a batch to every tier.
func (b *Book) Enter(batch Batch, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.last++
	entry := Entry{Number: b.last, At: now, Messages: batch.Messages}
	if note := batch.Progress.Barrier; note != nil {
		entry.Barrier = &Barrier{NoteCommit: *note, Incarnation: b.incarnation, Bookmark: batch.Bookmark}
	}

	b.History.add(entry)
	for _, q := range b.queues {
		q.mu.Lock()
		q.add(q.share(entry, batch.Newest), batch.Progress)
		q.mu.Unlock()
	}
}

// share returns the part of an entry that is for the queue's tier. It runs under the queue's lock.
func (q *Queue) share(entry Entry, newest uint64) Entry {
	// The slot replays all that the slowest tier lacks, which the others have had. The journal takes it again even so:
	// a bookmark of this session may lie after the last session's copy of a change that the shards have yet to get.
	hasHad := Standing{Through: q.through}.HasHad(newest)
	if hasHad && q.tier.Kind != Journal {
		entry.Messages = nil
	}

	// Rule hand-over: the shards get no direct barrier while Kafka may have earlier clears for them. Without it: a row changes,
	// and its key waits in Kafka; the route becomes direct; the barrier of a Sync goes straight to the shard; Sync
	// returns, and the old value is served.
	if q.inherits && q.tier.Kind == Shards {
		entry.Barrier = nil
	}
	return entry
}

// Inherits reports whether Kafka may still have messages for the tier, from before the route was direct.
func (q *Queue) Inherits() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.inherits
}

// SetJoined says that the tier's consumer group has offsets, so that to have none from now on is a loss.
func (q *Queue) SetJoined() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.joined = true
}

// EndInheritance says that a tier has had its messages from Kafka, or else gives it flushes in their place.
func (b *Book) EndInheritance(q *Queue, instead []invalidation.Flush, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.last++

	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(Entry{Number: b.last, At: now, Debts: invalidation.OwedByAll(instead)}, watermark.CaptureProgress{})
	if len(instead) > 0 {
		q.excuse(b.last) // no replay of the slot would bring these flushes back
	}
	q.inherits = false
}

// Urgency says which unfinished entries Settle turns into debts.
type Urgency int

// The urgencies.
const (
	// Usual is for the tiers whose patience has run out.
	Usual Urgency = iota
	// ShortOfWAL is for every tier, but leaves out the entries that the shards have yet to try.
	ShortOfWAL
	// Everything is for all entries, as when they have work that no replay would bring back.
	Everything
)

// Settle returns the account as it stands. Once Postgres has that, the source may be acknowledged as far as the progress says.
func (b *Book) Settle(urgency Urgency, now time.Time) (Account, watermark.CaptureProgress) {
	account := Account{Incarnation: b.incarnation, Tiers: map[string]Standing{}}
	settled := watermark.CaptureProgress{Complete: math.MaxUint64}
	for _, q := range b.queues {
		standing, reached := q.settle(urgency, now)
		if !b.fromSlot {
			standing.Through = 0
		}
		account.Tiers[q.tier.Name] = standing

		// Rule slot-follows-tiers: the source is acknowledged only as far as every tier has come, or has debts for. Without it: a key is
		// cleared on a primary, whose replica lags; the slot moves on; the process is killed before the journal has the key;
		// the replica is promoted, catches up from the journal, and serves the old value.
		settled.Complete = min(settled.Complete, reached.Complete)
		settled.NotedAt = max(settled.NotedAt, reached.NotedAt)
	}
	return account, settled
}

// settle is Settle for one tier.
func (q *Queue) settle(urgency Urgency, now time.Time) (Standing, watermark.CaptureProgress) {
	q.mu.Lock()
	pressed := urgency != Usual || q.overdue(now)
	mayOwe := pressed || q.done < q.excused
	itemize := q.itemize
	q.mu.Unlock()

	var (
		debts    []invalidation.Debt
		itemized int64
	)
	if mayOwe && itemize != nil {
		debts, itemized = itemize()
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case urgency == Everything, pressed && itemize == nil:
		q.excuse(q.last)
	case pressed:
		q.excuse(itemized)
	}

	standing := Standing{Through: max(q.through, q.reached.Complete), Inherits: q.inherits, Joined: q.joined}
	if q.done < q.excused {
		standing.Owes = debts
		if itemized < q.excused {
			standing.Owes = append(standing.Owes, debtsBetween(q.unfinished, itemized, q.excused)...)
		}
	}
	return standing, q.reached
}
