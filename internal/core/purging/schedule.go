package purging

import (
	"maps"
	"time"
)

// maxRepeats bounds the items that wait for their second purge.
const maxRepeats = 500_000

// Round is purges that are made together, and the messages that they account for.
// P is whatever the caller names a partition by.
type Round[P comparable] struct {
	Backlog Backlog
	// Offsets has, for each partition, the offset after the round's messages.
	Offsets map[P]int64
	// Oldest is when the first of the commits behind the round was made. It is zero if that is not known.
	Oldest time.Time

	due time.Time // for its second purge
}

// NewRound returns an empty Round.
func NewRound[P comparable]() Round[P] {
	return Round[P]{Backlog: Backlog{}, Offsets: map[P]int64{}}
}

// Offset stands for the messages of a partition before Next.
type Offset[P comparable] struct {
	Partition P
	Next      int64
}

func (r Round[P]) listOffsets() []Offset[P] {
	var offsets []Offset[P]
	for partition, next := range r.Offsets {
		offsets = append(offsets, Offset[P]{Partition: partition, Next: next})
	}
	return offsets
}

// Schedule has every round purged twice. A purge does not cancel a fetch that is in flight, so one
// is not enough: the CDN fetches the old page; the row changes; the page is purged; the fetch ends,
// and the CDN stores the old page.
//
// An offset may be committed only after its second purge, so a restart repeats both.
// The zero Schedule is ready for use. Calls to Begin and Finish alternate.
type Schedule[P comparable] struct {
	// repeats has the rounds that have been purged once, oldest first.
	repeats []Round[P]
	// Between Begin and Finish, fresh is being purged, and so are the first few of repeats.
	fresh     Round[P]
	repeating int
}

// Begin returns what to purge now: a fresh round, which may be empty, and the rounds that are due
// for their second purge. Redis must have been cleared of the fresh round's keys by now, so that
// only a fetch which began earlier can have read an old value.
func (s *Schedule[P]) Begin(fresh Round[P], now time.Time, repeatAfter time.Duration) Backlog {
	fresh.due = now.Add(repeatAfter)
	s.fresh = fresh
	s.repeating = 0

	all := Backlog{}
	all.Merge(fresh.Backlog)
	for _, round := range s.repeats {
		if round.due.After(now) {
			break
		}
		all.Merge(round.Backlog)
		s.repeating++
	}
	return all
}

// Finish says that the CDN has accepted all that Begin returned. It gives the offsets that may be
// committed, in order, and those that have had their first purge and so earn a receipt.
func (s *Schedule[P]) Finish() (commits, receipts []Offset[P]) {
	for _, round := range s.repeats[:s.repeating] {
		commits = append(commits, round.listOffsets()...)
	}
	s.repeats = s.repeats[s.repeating:]
	fresh := s.fresh
	s.fresh = Round[P]{}

	switch {
	case len(fresh.Backlog) > 0:
		fresh.Backlog.Shrink(s.room())
		s.repeats = append(s.repeats, fresh)
		receipts = fresh.listOffsets()
	case len(s.repeats) > 0:
		// These messages ask for no purge, but their offsets must not pass those that still wait for one.
		last := s.repeats[len(s.repeats)-1]
		maps.Copy(last.Offsets, fresh.Offsets)
	default:
		s.repeats = nil
		commits = append(commits, fresh.listOffsets()...)
	}
	return commits, receipts
}

// room returns how many more items may wait for their second purge.
func (s *Schedule[P]) room() int {
	room := maxRepeats
	for _, round := range s.repeats {
		room -= round.Backlog.Size()
	}
	return max(room, 0)
}

// NextDue returns the time of the next second purge. ok is false if no round waits for one.
func (s *Schedule[P]) NextDue() (due time.Time, ok bool) {
	if len(s.repeats) == 0 {
		return time.Time{}, false
	}
	return s.repeats[0].due, true
}
