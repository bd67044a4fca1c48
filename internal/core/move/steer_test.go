package move

import (
	"reflect"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
)

func TestSteeringsThatAreWrongForAnyMove(t *testing.T) {
	wantRefusal(t, Steering{Action: "stop"}.Check(), `the action "stop"`)
	wantRefusal(t, Steering{Action: SetRate}.Check(), "a rate goes with")
	wantRefusal(t, Steering{Action: Pause, Rate: new(5)}.Check(), "a rate goes with")
	wantRefusal(t, Steering{Action: SetRate, Rate: new(-1)}.Check(), "out of range")
}

func TestWhichMoveIsSteered(t *testing.T) {
	warmup := Record{ID: 1, Request: request(Warm), State: Warming}
	underWay := Record{ID: 2, Request: add("c"), State: Warming}
	cancelled := Record{ID: 3, State: Cancelled}
	for _, c := range []struct {
		action     Action
		candidates []Record
		chosen     int64
		refusal    string
	}{
		{action: Pause, candidates: []Record{warmup, underWay}, chosen: 2},
		{action: Pause, candidates: []Record{warmup}, chosen: 1},
		{action: Cancel, candidates: []Record{cancelled}, chosen: 3},
		{action: Cancel, candidates: []Record{warmup, underWay}, refusal: "2 moves are open"},
		{action: Pause, candidates: []Record{cancelled}, refusal: "no such move"},
		{action: Rollback, candidates: []Record{{ID: 4, State: Done}}, refusal: "no such move"},
		{action: Resume, refusal: "no such move"},
	} {
		got, err := Steering{Action: c.action}.Choose(c.candidates)
		if c.refusal != "" {
			wantRefusal(t, err, c.refusal)
		} else if err != nil || got.ID != c.chosen {
			t.Errorf("%s chose move %d (%v), want %d", c.action, got.ID, err, c.chosen)
		}
	}
}

func TestAPauseAndARateLeaveEachOtherAlone(t *testing.T) {
	m := Steering{Action: Pause}.Adjust(Record{})
	m = Steering{Action: SetRate, Rate: new(5)}.Adjust(m)
	if !m.Paused {
		t.Error("a new rate has ended the pause")
	}
	m = Steering{Action: Resume}.Adjust(m)
	if m.Paused || *m.Request.Rate != 5 {
		t.Errorf("after resuming: %+v", m)
	}
}

func TestAMoveWithoutPhasesIsCancelledAtOnce(t *testing.T) {
	for _, c := range []struct {
		record Record
		want   Abandonment
	}{
		{Record{Request: add("c"), State: Queued}, Abandonment{Outcome: Cancelled}},
		{Record{Request: request(Warm), State: Warming}, Abandonment{Outcome: Cancelled}},
		{Record{Request: automatic(add("c")), State: Queued}, Abandonment{Outcome: Cancelled, ForgetExile: true}},
		{Record{Request: add("c"), State: Draining, Outcome: Cancelled}, Abandonment{Repeated: true}},
	} {
		if got, err := Abandon(deployed("a", "b"), c.record, Cancel); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%+v: got %+v (%v)", c.record, got, err)
		}
	}
}

func TestAMoveUnderWayDrainsBack(t *testing.T) {
	for _, c := range []struct {
		request Request
		phase   topology.Phase
		copies  bool
		outcome State
		warmup  string
	}{
		{add("c"), topology.Warming, false, Cancelled, "shard_removed [c] skipped"},
		{add("c"), topology.Draining, true, RolledBack, "shard_removed [c] skipped"},
		{request(Remove, "b"), topology.Draining, false, RolledBack, "shard_added [b]"},
	} {
		state := during(t, deployed("a", "b"), c.request, c.phase)
		state.Config.Warmup.Copy = c.copies
		got, err := Abandon(state, Record{Request: c.request, State: State(c.phase)}, Rollback)
		if err != nil {
			t.Fatal(err)
		}
		if got.Outcome != c.outcome || spelled(got.Warmup) != c.warmup {
			t.Errorf("%v while %s ends %s, with %q", c.request, c.phase, got.Outcome, spelled(got.Warmup))
		}
		if got.Reversal.Phase != topology.Draining || members(got.Reversal.Target) != "a b" {
			t.Errorf("%v while %s goes on %s into %q", c.request, c.phase, got.Reversal.Phase, members(got.Reversal.Target))
		}
	}
}

func TestWhatCannotBeAbandoned(t *testing.T) {
	_, err := Abandon(deployed("a"), Record{ID: 7, Request: add("b"), State: Draining}, Cancel)
	wantRefusal(t, err, "reads have switched already in move 7 (add b)")
	_, err = Abandon(deployed("a"), Record{ID: 7, Request: forced(request(Remove, "b")), State: Warming}, Rollback)
	wantRefusal(t, err, "move 7 (remove b) was forced")
}

func TestATakeoverThatCarriesKeysCannotBeSteered(t *testing.T) {
	tagging := Request{Kind: Takeover, HashTag: "{}"}
	if _, err := (Steering{Action: Cancel}).Choose([]Record{{Request: tagging, State: Queued}}); err != nil {
		t.Errorf("before it has begun: %v", err)
	}
	carrying := Queue{{Request: tagging, State: Draining}}
	for _, action := range []Action{Pause, Rollback} {
		_, err := Steering{Action: action}.Choose(carrying)
		wantRefusal(t, err, "cannot be stopped")
	}
	if _, step := carrying.Next(); step != TakeOver {
		t.Errorf("its next step is %s", step)
	}
	wantRefusal(t, Request{Kind: Takeover, HashTag: "{"}.Check(), "two bytes")
	wantRefusal(t, Request{Kind: Warm, HashTag: "{}"}.Check(), "only with a takeover")
}
