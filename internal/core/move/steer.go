package move

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
)

// Action is something that an operator does to a move.
type Action string

// The actions.
const (
	Pause    Action = "pause"
	Resume   Action = "resume"
	Cancel   Action = "cancel"
	Rollback Action = "rollback"
	SetRate  Action = "rate"
)

// Abandons reports whether the action gives the move up.
func (a Action) Abandons() bool { return a == Cancel || a == Rollback }

// Steering is an Action on a move.
type Steering struct {
	Action Action `json:"action"`
	Move   int64  `json:"move,omitempty"` // 0 for the one under way
	Rate   *int   `json:"rate,omitempty"` // for SetRate
}

// Check refuses a steering that would be wrong for any move.
func (s Steering) Check() error {
	if !slices.Contains([]Action{Pause, Resume, Cancel, Rollback, SetRate}, s.Action) {
		return Refuse("the action %.40q is not one of pause, resume, cancel, rollback, rate", s.Action)
	}
	if (s.Action == SetRate) != (s.Rate != nil) {
		return Refuse("a rate goes with the action rate, and with no other")
	}
	return CheckRate(s.Rate)
}

// Choose returns the move that s is meant for. The candidates are the move that it names or, if it names none,
// all open ones. A move that has ended is returned only to a repeat of what gave it up, which then has nothing to do.
func (s Steering) Choose(candidates []Record) (Record, error) {
	// A flush's warm-up may begin at any moment, and is not what the operator means if there is another move.
	others := slices.DeleteFunc(slices.Clone(candidates), func(m Record) bool { return m.Request.Families != nil })
	if len(others) > 0 {
		candidates = others
	}
	if len(candidates) == 1 && s.Action.Abandons() {
		if only := candidates[0]; only.State == Cancelled || only.State == RolledBack {
			return only, nil
		}
	}
	if len(candidates) == 0 || candidates[0].State.Ended() {
		return Record{}, Refuse("no such move is under way: `admin status` lists them. " +
			"To undo one that has ended, add or remove its shards")
	}
	if len(candidates) > 1 && s.Action.Abandons() {
		// A repeat of the request would give up the next move too.
		return Record{}, Refuse("%d moves are open: name one with --id; `admin status` lists them", len(candidates))
	}
	chosen, found := Queue(candidates).Current()
	if !found {
		chosen = candidates[0]
	}
	if chosen.Request.Kind == Takeover && chosen.State == Draining {
		return Record{}, Refuse("move %d is a takeover whose keys cannot be used until it has carried them, so it cannot be "+
			"stopped or slowed: `admin status` says what it waits for", chosen.ID)
	}
	return chosen, nil
}

// Adjust returns m after a Pause, a Resume or a SetRate.
func (s Steering) Adjust(m Record) Record {
	if s.Action == SetRate {
		m.Request.Rate = s.Rate
	} else {
		m.Paused = s.Action == Pause
	}
	return m
}

// Abandonment is what a Cancel or a Rollback does to an open move.
type Abandonment struct {
	// Repeated says that the move is being reversed already, and that nothing is to be done.
	Repeated bool
	// ForgetExile says that the move is a shard's automatic return, which would otherwise be tried again.
	ForgetExile bool
	// Outcome is the state that the move ends in.
	Outcome State
	// Reversal is the layout in which it first drains the other way, with Warmup. If that is nil, it ends at once.
	Reversal *topology.Layout
	Warmup   Warmup
}

// Abandon decides what a Cancel or a Rollback does to an open move. Its error is a Refusal.
func Abandon(state *deployment.State, record Record, action Action) (Abandonment, error) {
	switch {
	case record.Reversed():
		return Abandonment{Repeated: true}, nil
	case action == Cancel && record.State == Draining:
		return Abandonment{}, Refuse("reads have switched already in move %d (%s): `admin move rollback` switches them back",
			record.ID, record.Request)
	case action == Rollback && record.Request.Force:
		return Abandonment{}, Refuse("move %d (%s) was forced, and its old server has missed invalidations: "+
			"add that again with --wipe", record.ID, record.Request)
	}
	plan := Abandonment{ForgetExile: record.Request.IsReturn(), Outcome: Cancelled}
	if record.State == Queued || !record.Request.Exclusive() {
		return plan, nil
	}

	readsSwitched := state.Phase == topology.Draining
	if readsSwitched {
		plan.Outcome = RolledBack
	}
	plan.Reversal = new(Reverse(*state.Layout))

	// The old owners still have their keys, or can copy back those that were swept.
	// Only with copying off must the swept ones be loaded again.
	reload := readsSwitched && state.Config.Warmup.Prefill && !state.Config.Warmup.Copy
	plan.Warmup = Warmup{Rate: record.Request.Rate, Skipped: !reload}
	plan.Warmup.Event, plan.Warmup.EventShards = Events(record.Request.Inverse(), state.Target, plan.Reversal.Target)
	return plan, nil
}
