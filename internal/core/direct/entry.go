package direct

import (
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/pkg/events"
)

// These are about what an entry, a message and a key take in memory beside their text.
const (
	entryOverhead   = 128
	messageOverhead = 192
	keyOverhead     = 16
)

// Entry is one of capture's batches, as a tier gets it. Tiers share its lists, and must not change them.
type Entry struct {
	// Number rises with each entry of a Book, from 1.
	Number int64
	// At is when the entry was made, by this process's clock.
	At time.Time
	// Messages has keys and flushes.
	Messages []events.Invalidation
	// Debts has flushes that stand for work which is no longer known in detail.
	Debts []invalidation.Debt
	// Barrier, if not nil, lies behind the work of this entry and of all before it.
	Barrier *Barrier
}

// Barrier is the commit of a note.
type Barrier struct {
	watermark.NoteCommit
	Incarnation string
	Bookmark    watermark.Bookmark
}

// AllMessages returns the entry's work for a tier to which it does not matter which shards owe a flush.
func (e Entry) AllMessages() []events.Invalidation {
	var debts []events.Invalidation
	for _, debt := range e.Debts {
		debts = append(debts, debt.Message())
	}
	return slices.Concat(debts, e.Messages)
}

func (e Entry) hasWork() bool { return len(e.Messages)+len(e.Debts) > 0 }

func (e Entry) bytes() int {
	size := entryOverhead + (len(e.Messages)+len(e.Debts))*messageOverhead
	for _, message := range e.Messages {
		for _, key := range message.Keys {
			size += len(key) + keyOverhead
		}
	}
	return size
}

// asDebts returns flushes that cover all of the entry's work.
func (e Entry) asDebts() []invalidation.Debt {
	debts := slices.Clone(e.Debts)
	for _, message := range e.Messages {
		flush := invalidation.Flush{Family: message.Family, Reason: invalidation.ReasonBacklog}
		if message.Kind == events.KindFlush {
			flush = invalidation.FlushIn(message)
		}
		debts = append(debts, invalidation.Debt{Flush: flush})
	}
	return debts
}

// LastBarrier returns the barrier that stands for those of all the entries, or nil if none has one.
func LastBarrier(entries []Entry) *Barrier {
	for _, entry := range slices.Backward(entries) {
		if entry.Barrier != nil {
			return entry.Barrier
		}
	}
	return nil
}
