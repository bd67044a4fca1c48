package purging

import (
	"fmt"
	"testing"
	"time"
)

const repeatAfter = 10 * time.Second

// story is a Schedule for one partition, named p.
type story struct {
	Schedule[string]
}

// round purges at some second, and describes what happened. next is 0 if no message has arrived.
func (s *story) round(second, next int64, tags ...string) string {
	fresh := NewRound[string]()
	if next > 0 {
		fresh.Offsets["p"] = next
	}
	for _, tag := range tags {
		fresh.Backlog.AddTag("event", tag)
	}
	purged := s.Begin(fresh, time.Unix(second, 0), repeatAfter)
	commits, receipts := s.Finish()
	return fmt.Sprintf("purge %v, commit %v, receipt %v", purged.List().Tags, commits, receipts)
}

func (s *story) due() string {
	due, ok := s.NextDue()
	if !ok {
		return "never"
	}
	return fmt.Sprint(due.Unix())
}

func TestAnOffsetIsCommittedAfterItsSecondPurge(t *testing.T) {
	var s story
	wantText(t, "the first purge", s.round(0, 1, "a"), "purge [a], commit [], receipt [{p 1}]")
	wantText(t, "too soon for the second", s.round(9, 2, "b"), "purge [b], commit [], receipt [{p 2}]")
	wantText(t, "due", s.due(), "10")
	wantText(t, "the second, beside a first", s.round(10, 3, "c"), "purge [a c], commit [{p 1}], receipt [{p 3}]")
	wantText(t, "two second purges", s.round(30, 0), "purge [b c], commit [{p 2} {p 3}], receipt []")
	wantText(t, "due", s.due(), "never")
}

func TestMessagesWithNoPagesWaitOnlyForEarlierOnes(t *testing.T) {
	var s story
	wantText(t, "nothing waits", s.round(0, 1), "purge [], commit [{p 1}], receipt []")
	s.round(1, 2, "a")
	wantText(t, "a purge waits", s.round(2, 3), "purge [], commit [], receipt []")
	wantText(t, "its second time", s.round(11, 4), "purge [a], commit [{p 3} {p 4}], receipt []")
}

func TestSecondPurgesPastTheirBoundAreOfWholeFamilies(t *testing.T) {
	var s story
	full := NewRound[string]()
	for i := range maxRepeats - 1 {
		full.Backlog.AddTag("busy", fmt.Sprint(i))
	}
	full.due = time.Unix(0, 0).Add(repeatAfter)
	s.repeats = append(s.repeats, full)

	wantText(t, "the first purge", s.round(1, 1, "a", "b"), "purge [a b], commit [], receipt [{p 1}]")
	wantText(t, "what waits for the second", s.repeats[1].Backlog.List(), "{[family:event] []}")
}
