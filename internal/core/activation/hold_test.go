package activation

import (
	"strconv"
	"testing"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// story is a Hold on the families item and user, and the state that it is shown.
type story struct {
	*testing.T
	hold  Hold
	state *deployment.State
	stuck []string
}

func newStory(t *testing.T) *story {
	layout := &topology.Layout{Incarnation: "dep-0", Epoch: 3}
	return &story{T: t, state: &deployment.State{Layout: layout, ConfigVersion: 1, Held: []string{"item", "user"}}}
}

func (s *story) want(got, want Step) {
	s.Helper()
	if got != want {
		s.Fatalf("the next step is %q, want %q", got, want)
	}
}

func (s *story) observe() Step { return s.hold.Observe(s.state, s.stuck) }

func (s *story) writers(open ...Writer) Step {
	s.Helper()
	s.want(s.observe(), ListWriters)
	return s.hold.SawWriters(s.state, s.stuck, open)
}

// noteAt takes the hold past its writers, and writes the note.
func (s *story) noteAt(lsn uint64) {
	s.Helper()
	s.want(s.writers(), WriteNote)
	s.want(s.hold.WroteNote(watermark.Position{LSN: lsn}), CheckShards)
}

func (s *story) shards(all ...trust.Report) Step {
	s.Helper()
	s.want(s.observe(), CheckShards)
	reports := health.Reports{}
	for i, r := range all {
		reports[topology.Node{ID: strconv.Itoa(i)}] = health.Report{Report: r}
	}
	return s.hold.SawShards(reports)
}

func trustedAt(lsn uint64) trust.Report {
	return trust.Report{Trusted: true, Watermark: watermark.Watermark{LSN: lsn}}
}

func TestAHoldOutlastsTheWritersThatWereOpen(t *testing.T) {
	s := newStory(t)
	older := Writer{ID: "3/1", PID: 7}
	later := Writer{ID: "4/1", PID: 8}

	s.want(s.writers(older), AwaitWriters)
	s.want(s.writers(older, later), AwaitWriters)
	s.want(s.writers(later), WriteNote)
	s.want(s.observe(), WriteNote) // writing it has failed
}

func TestAWriterIsAwaitedThroughItsPrepare(t *testing.T) {
	s := newStory(t)
	prepared := Writer{ID: "-1/900"}

	s.want(s.writers(Writer{ID: "3/1", PID: 7}), AwaitWriters)
	s.want(s.writers(prepared, Writer{ID: "3/2", PID: 7}), AwaitWriters)
	s.want(s.writers(Writer{ID: "-1/901"}, Writer{ID: "3/2", PID: 7}), WriteNote)
}

func TestAHoldLastsUntilEveryShardHasPassedTheNote(t *testing.T) {
	s := newStory(t)
	s.noteAt(100)

	s.want(s.shards(trustedAt(100), trustedAt(99)), AwaitFlush)
	s.want(s.shards(trustedAt(100), trust.Report{Watermark: watermark.Watermark{LSN: 100}}), AwaitFlush)
	s.want(s.shards(trustedAt(100), trustedAt(120)), Release)
}

func TestAMoveDoesNotBeginTheHoldAgain(t *testing.T) {
	s := newStory(t)
	s.noteAt(100)
	s.state = s.state.With(topology.Layout{Incarnation: "dep-0", Epoch: 4})
	s.want(s.shards(trustedAt(100)), Release)
}

func TestWhatBeginsTheHoldAgain(t *testing.T) {
	for name, happen := range map[string]func(*story){
		"another configuration": func(s *story) {
			s.state = s.state.With(*s.state.Layout)
			s.state.ConfigVersion = 2
		},
		"another incarnation":   func(s *story) { s.state = s.state.With(topology.Layout{Incarnation: "dep-1", Epoch: 3}) },
		"a family gets stuck":   func(s *story) { s.stuck = []string{"user"} },
		"the tables are unread": func(s *story) { s.hold.Restart() },
		"all were stuck for a time": func(s *story) {
			s.want(s.hold.Observe(s.state, []string{"item", "user"}), Idle)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			s.noteAt(100)
			happen(s)
			s.want(s.writers(Writer{ID: "5/1", PID: 9}), AwaitWriters)
			s.want(s.writers(), WriteNote)
			s.want(s.observe(), WriteNote) // the old note does not count
		})
	}
}
