package activation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Step is what the leader does next about the held families.
type Step string

// The steps, in order. After Idle or a wait, the leader pauses and then calls Observe again.
const (
	Idle         Step = "idle"          // no held family can be released
	ListWriters  Step = "list writers"  // list the transactions that write to their tables, for SawWriters
	AwaitWriters Step = "await writers" // one of those is still open
	WriteNote    Step = "write note"    // write a note to the WAL, for WroteNote
	CheckShards  Step = "check shards"  // call every shard, for SawShards
	AwaitFlush   Step = "await flush"   // the note has not reached them all
	Release      Step = "release"       // publish an epoch that holds only the stuck families
)

// Writer is an open transaction that may have written to a held family's tables.
type Writer struct {
	ID  string
	PID int // 0 once it has been prepared, which also gives it another ID
}

func (w Writer) prepared() bool { return w.PID == 0 }

// Hold follows the held families until they may be cached. The zero value is ready for
// use. Nothing of it is stored: a new leader starts again, which only makes the hold longer.
type Hold struct {
	// begunIn is the state in which the writers were first listed, or nil if they have not been.
	begunIn *deployment.State
	stuck   []string
	writers []Writer
	note    watermark.Position // zero until it has been written
}

// Observe takes the present state. stuck names the held families whose changes cannot be captured, and which so stay held.
func (h *Hold) Observe(state *deployment.State, stuck []string) Step {
	if len(stuck) == len(state.Held) {
		h.Restart()
		return Idle
	}
	if !h.covers(state, stuck) || len(h.writers) > 0 {
		return ListWriters
	}
	if h.note.LSN == 0 {
		return WriteNote
	}
	return CheckShards
}

// Restart discards what has been awaited so far. It is for when the tables may have been out of capture's reach meanwhile.
func (h *Hold) Restart() { h.begunIn = nil }

// covers reports whether the wait so far has been for these very families. A move changes the epoch, but not that.
func (h *Hold) covers(state *deployment.State, stuck []string) bool {
	return h.begunIn != nil && slices.Equal(stuck, h.stuck) &&
		h.begunIn.ConfigVersion == state.ConfigVersion && h.begunIn.Incarnation == state.Incarnation
}

// SawWriters takes the transactions that are open now, with what Observe was given.
// Only those of the first list are awaited, so that a busy table cannot keep its families held.
func (h *Hold) SawWriters(state *deployment.State, stuck []string, open []Writer) Step {
	if h.covers(state, stuck) {
		h.writers = stillOpen(h.writers, open)
	} else {
		*h = Hold{begunIn: state, stuck: stuck, writers: open}
	}

	// Rule held-until-writers-end: a changed family stays held until the transactions that were writing to its tables
	// have ended. Without it: a transaction updates a row; the table is published and the hold ends; a reader caches
	// the old row; the transaction commits, and Postgres never streams a change made before the table was published.
	if len(h.writers) > 0 {
		return AwaitWriters
	}
	return WriteNote
}

// stillOpen returns those of open that were awaited. One that seems to have ended may only have
// been prepared, under another ID, so all prepared transactions are then awaited in its place.
func stillOpen(awaited, open []Writer) []Writer {
	vanished := slices.ContainsFunc(awaited, func(w Writer) bool { return !w.prepared() && !slices.Contains(open, w) })
	var remaining []Writer
	for _, w := range open {
		if slices.Contains(awaited, w) || vanished && w.prepared() {
			remaining = append(remaining, w)
		}
	}
	return remaining
}

// WroteNote takes the position of the note. It lies behind the configuration's own, which makes capture flush the families.
func (h *Hold) WroteNote(p watermark.Position) Step {
	h.note = p
	return CheckShards
}

// SawShards takes the reports of every shard of the ring.
func (h *Hold) SawShards(reports health.Reports) Step {
	// Rule held-until-flushed: a changed family stays held until every shard's watermark has passed the note, so that
	// capture has taken up the definition and the flush is done. Without it: a value is cached; the family gets another
	// query and the hold ends; a reader is given the old query's value by a shard that the flush has yet to reach.
	for _, r := range reports {
		if !r.Trusted || !h.note.Reached(r.Watermark) {
			return AwaitFlush
		}
	}
	return Release
}
