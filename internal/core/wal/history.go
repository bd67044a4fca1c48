package wal

import (
	"time"

	"github.com/stokercache/stoker/internal/core/trust"
)

// History tells a restart of Postgres from a restore of its files. Both keep the timeline, so only the
// shards can tell: after a restore, a shard has a watermark from before this start of Postgres that is
// later than every note in the WAL.
type History struct {
	started  time.Time // when Postgres did
	lastNote time.Time // the latest note that is known from before then
	checked  bool
}

// NewHistory returns the History of a Postgres that started at the given time. lastBarrier is the time of
// the latest barrier that capture has recorded. If that is from after the start, the check has been made.
func NewHistory(started, lastBarrier time.Time) History {
	return History{started: started, lastNote: lastBarrier, checked: lastBarrier.After(started)}
}

// Note takes the commit time of a note, and reports whether the shards must be asked before its barrier is
// sent. Older notes may pass unchecked, since Sync accepts no barrier from before the start of Postgres.
func (h *History) Note(committed time.Time) (askShards bool) {
	if !committed.Before(h.started) {
		return !h.checked
	}
	if committed.After(h.lastNote) {
		h.lastNote = committed
	}
	return false
}

// Verdict is what the shards say of the latest start of Postgres.
type Verdict int

// The verdicts.
const (
	// Restarted means that no shard knows of a commit that the WAL lacks.
	Restarted Verdict = iota
	// Restored means that some shard does, so that any may have values from a lost future.
	Restored
	// Undecided means that some shard did not answer, and that none of the others has a watermark.
	Undecided
)

// Judge gives the verdict on the shards' reports. After Restarted, Note asks for no further check.
func (h *History) Judge(incarnation string, reports []trust.Report, allAnswered bool) Verdict {
	witnessed := false
	for _, report := range reports {
		if report.Incarnation != incarnation || report.Watermark.LSN == 0 {
			continue
		}
		witnessed = true
		if report.Watermark.Time.After(h.lastNote) && report.Watermark.Time.Before(h.started) {
			return Restored
		}
	}
	if !witnessed && !allAnswered {
		return Undecided
	}
	h.checked = true
	return Restarted
}
