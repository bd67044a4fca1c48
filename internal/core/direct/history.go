package direct

import (
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/stokercache/stoker/pkg/events"
)

// historyBytes bounds a History. That is about 400,000 keys of 24 bytes in large batches, or 45,000 on their own.
const historyBytes = 16 << 20

// Trace is one invalidation's way along the direct route. A time is zero if that step is not known to have happened.
// It passes through Postgres as JSON.
type Trace struct {
	Kind      events.Kind `json:"kind"`
	Reason    string      `json:"reason,omitempty"`
	Table     string      `json:"table,omitempty"`
	Rule      int         `json:"rule,omitempty"`
	Committed time.Time   `json:"committed,omitzero"`
	Captured  time.Time   `json:"captured"`
	Journaled time.Time   `json:"journaled,omitzero"`
	Cleared   time.Time   `json:"cleared,omitzero"`
	Purged    time.Time   `json:"purged,omitzero"`
}

// History remembers the latest entries that had messages, and when each tier dealt with them. It is safe for concurrent use.
type History struct {
	mu      sync.Mutex
	records []*record // in the order of their numbers
	bytes   int
	// receipted has, for each tier, the number of the last entry that Receipts has passed.
	receipted map[events.Tier]int64
}

type record struct {
	Entry
	journaled, cleared, purged time.Time
	// ends is set for the last entry of a write to the journal. It has the next offset of each partition that was written to.
	ends map[int]int64
}

func (r *record) reachedAt(tier events.Tier) *time.Time {
	if tier == events.TierCDN {
		return &r.purged
	}
	return &r.cleared
}

func (h *History) add(entry Entry) {
	if len(entry.Messages) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.records = append(h.records, &record{Entry: entry})
	h.bytes += entry.bytes()
	for h.bytes > historyBytes {
		h.bytes -= h.records[0].bytes()
		h.records[0] = nil
		h.records = h.records[1:]
	}
}

// Reached notes that a tier has dealt with the entries up to a number.
func (h *History) Reached(tier events.Tier, number int64, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	stamp(h.records[:h.countUpTo(number)], now, func(r *record) *time.Time { return r.reachedAt(tier) })
}

// Journaled notes that Kafka has the entries up to a number, before the offsets ends.
func (h *History) Journaled(number int64, ends map[int]int64, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	written := h.records[:h.countUpTo(number)]
	if len(written) > 0 && written[len(written)-1].journaled.IsZero() {
		written[len(written)-1].ends = ends
	}
	stamp(written, now, func(r *record) *time.Time { return &r.journaled })
}

func (h *History) countUpTo(number int64) int {
	return sort.Search(len(h.records), func(i int) bool { return h.records[i].Number > number })
}

// stamp sets a time in the last records, back to one that has it already.
func stamp(records []*record, now time.Time, field func(*record) *time.Time) {
	for _, r := range slices.Backward(records) {
		if !field(r).IsZero() {
			return
		}
		*field(r) = now
	}
}

// Receipts returns those of a tier that have become known since the last call. That takes both the tier and the journal.
func (h *History) Receipts(tier events.Tier) []events.Receipt {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.receipted == nil {
		h.receipted = map[events.Tier]int64{}
	}

	var receipts []events.Receipt
	for _, r := range h.records[h.countUpTo(h.receipted[tier]):] {
		reached := *r.reachedAt(tier)
		if reached.IsZero() || r.journaled.IsZero() {
			break
		}
		for partition, next := range r.ends {
			receipts = append(receipts, events.Receipt{Partition: partition, Next: next, Time: reached.UnixMilli()})
		}
		h.receipted[tier] = r.Number
	}
	return receipts
}

// Last returns the trace of the latest message that clears a key, alone or with its group or family; or nil.
// It counts on the keys of each message being sorted.
func (h *History) Last(family, key, group string) *Trace {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, r := range slices.Backward(h.records) {
		for _, message := range r.Messages {
			_, named := slices.BinarySearch(message.Keys, key)
			_, inGroup := slices.BinarySearch(message.Keys, group)
			if message.Family == family && (named || inGroup || message.Kind == events.KindFlush) {
				return r.traceOf(message)
			}
		}
	}
	return nil
}

func (r *record) traceOf(message events.Invalidation) *Trace {
	trace := &Trace{Kind: message.Kind, Reason: message.Reason, Captured: r.At, Journaled: r.journaled, Cleared: r.cleared, Purged: r.purged}
	trace.Table = message.Table
	trace.Rule = message.Rule
	if message.CommitTime > 0 {
		trace.Committed = time.UnixMilli(message.CommitTime)
	}
	return trace
}
