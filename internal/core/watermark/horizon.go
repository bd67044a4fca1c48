package watermark

import "time"

// maxDeferred bounds the entries of a Horizon. Beyond it, new progress is merged into the last entry.
const maxDeferred = 256

// NoteCommit is the commit of a transaction that has a note. Capture answers it with a barrier.
type NoteCommit struct {
	LSN  uint64
	Time time.Time
}

// CaptureProgress is what capture may tell others once a batch has been sent.
type CaptureProgress struct {
	// Barrier is the one to send, or nil. Only the last is kept, since it stands for those before it.
	Barrier *NoteCommit
	// NotedAt is the latest commit time of any note, in microseconds since 1970.
	// Times do not always rise with positions, so it may be later than the barrier's.
	NotedAt int64
	// Complete is the position to acknowledge. Every transaction before it is in this batch or an earlier one.
	Complete uint64
}

// FollowedBy merges later progress into p.
func (p CaptureProgress) FollowedBy(later CaptureProgress) CaptureProgress {
	if later.Barrier != nil {
		p.Barrier = later.Barrier
	}
	p.NotedAt = max(p.NotedAt, later.NotedAt)
	p.Complete = max(p.Complete, later.Complete)
	return p
}

// Horizon defers capture's progress behind its lookups. A lookup is a query that finds the keys of a
// changed row, and it sees the database as it is when it runs, which is later than the change.
// The zero Horizon defers nothing.
type Horizon struct {
	afterLookups uint64 // a position after all that the latest lookup saw
	depth        int    // the most lookup rules of any family that has needed a lookup
	lastNote     uint64 // the position of the latest note that capture has read
	deferred     []deferredProgress
}

// deferredProgress waits until capture has read a note at the position until, or after it.
type deferredProgress struct {
	progress CaptureProgress
	until    uint64
	rounds   int // how many such waits are left, with this one
}

// LookedUp records that lookups have run, and saw no commit past the position after. A note must
// have been written there, so that capture is sure to reach it. depth is the most lookup rules
// that any of their families has.
func (h *Horizon) LookedUp(after uint64, depth int) {
	h.afterLookups = after
	h.depth = max(h.depth, depth)
}

// Pass takes the progress of a batch whose lookups have been reported to LookedUp.
// It returns the progress, of this batch or of earlier ones, that may follow the batch.
func (h *Horizon) Pass(progress CaptureProgress) CaptureProgress {
	if progress.Barrier != nil {
		h.lastNote = max(h.lastNote, progress.Barrier.LSN)
	}

	// Rule lookup-horizon: barriers wait until capture has passed all that a lookup saw. Without it: an actor
	// is renamed; a Sync begins; the actor leaves a film; the renaming's lookup no longer finds that film; the
	// barrier is sent; Sync returns while the film's key, which only the second change clears, has the old name.
	h.enqueue(deferredProgress{progress: progress, until: h.afterLookups, rounds: h.depth})

	h.startNextRounds()
	return h.release()
}

// enqueue appends an entry, or merges it with the last if there is no room or neither has a barrier.
// A merged entry waits as long as the later of the two.
func (h *Horizon) enqueue(next deferredProgress) {
	if len(h.deferred) > 0 {
		last := &h.deferred[len(h.deferred)-1]
		onlyPositions := last.progress.Barrier == nil && next.progress.Barrier == nil
		if onlyPositions || len(h.deferred) >= maxDeferred {
			next.progress = last.progress.FollowedBy(next.progress)
			*last = next
			return
		}
	}
	h.deferred = append(h.deferred, next)
}

// startNextRounds makes each entry whose wait is over wait for the latest lookup, if it has a round left.
// The changes that it has waited for may have needed lookups too, once for each further join.
func (h *Horizon) startNextRounds() {
	for i := range h.deferred {
		entry := &h.deferred[i]
		if entry.until <= h.lastNote && entry.rounds > 1 {
			entry.until = h.afterLookups
			entry.rounds--
		}
	}
}

// release takes out the entries whose waits are over, in order, and merges them.
func (h *Horizon) release() CaptureProgress {
	var released CaptureProgress
	for len(h.deferred) > 0 && h.deferred[0].until <= h.lastNote {
		released = released.FollowedBy(h.deferred[0].progress)
		h.deferred = h.deferred[1:]
	}
	return released
}
