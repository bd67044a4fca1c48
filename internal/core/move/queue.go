package move

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
)

// maxQueue bounds the moves that are open at once.
const maxQueue = 100

// ErrAwaitsTakeover refuses a change of the ring while twemproxy may still be using the shards.
var ErrAwaitsTakeover = Refusal("twemproxy would not follow a change of the ring: stop it, and then run `admin takeover`")

// Queue is the moves that have not ended, oldest first.
type Queue []Record

// Current returns the move that has the turn: the one under way, or else the first that is queued.
// A forced move or a plain warm-up runs beside the others once it has started, and takes no turn.
func (q Queue) Current() (Record, bool) {
	for _, m := range q {
		if m.State != Queued && m.Request.Exclusive() {
			return m, true
		}
	}
	for _, m := range q {
		if m.State == Queued {
			return m, true
		}
	}
	return Record{}, false
}

// Continuing returns m as it is now, if it still has the turn and has been neither paused nor reversed since it was read.
func (q Queue) Continuing(m Record) (Record, bool) {
	latest, _ := q.Current()
	return latest, latest.ID == m.ID && !latest.Paused && latest.Outcome == m.Outcome
}

// Unchanged reports whether m is Continuing and in the same state, so that a step which was prepared for it still applies.
func (q Queue) Unchanged(m Record) bool {
	latest, continuing := q.Continuing(m)
	return continuing && latest.State == m.State
}

// WillRemove reports whether a request to remove the shard is queued.
func (q Queue) WillRemove(id string) bool {
	return slices.ContainsFunc(q, func(m Record) bool {
		return m.State == Queued && m.Request.Kind == Remove && slices.Contains(m.Request.IDs(), id)
	})
}

// Warms reports whether the warm-up that follows a family's flush is under way.
func (q Queue) Warms(family string) bool {
	return slices.ContainsFunc(q, func(m Record) bool { return slices.Contains(m.Request.Families, family) })
}

// Supersedes reports whether m is the queued return of a shard that r, an operator's request, decides about.
func Supersedes(r Request, m Record) bool {
	operatorDecides := r.Kind != Warm && !r.Automatic
	queuedReturn := m.State == Queued && m.Request.IsReturn()
	return operatorDecides && queuedReturn && slices.Contains(r.IDs(), m.Request.Shards[0].ID)
}

// Project returns the table that a request will start from, after the moves queued before it, and where it leads.
// For a forced request next is the layout to publish. For any other, only its Source and Target are set.
// Its error is a Refusal.
func (q Queue) Project(state *deployment.State, request Request) (from topology.Table, next topology.Layout, err error) {
	if err := q.checkTakeover(state, request); err != nil {
		return from, next, err
	}
	if request.Force {
		next, err = Force(*state.Layout, request)
		return state.Target, next, err
	}
	if len(q) >= maxQueue {
		return from, next, Refuse("%d moves are waiting already: see `admin status`", len(q))
	}

	from = state.Target
	for _, m := range q {
		if m.State == Queued && !Supersedes(request, m) {
			// A move that is going to fail leaves the table as it is.
			from, _ = Target(from, state.Config.Placement, m.Request)
		}
	}
	target, err := Target(from, state.Config.Placement, request)
	return from, topology.Layout{Source: from, Target: target}, err
}

// checkTakeover lets a move of an imported pool be queued only behind the pool's takeover.
func (q Queue) checkTakeover(state *deployment.State, r Request) error {
	if r.Kind == Takeover {
		if !state.AwaitsTakeover && !r.Regroups() {
			return Refuse("there is nothing to take over: no pool has been imported, or it has been taken over")
		}
		return nil
	}
	takeoverQueued := slices.ContainsFunc(q, func(m Record) bool { return m.Request.Kind == Takeover })
	if state.AwaitsTakeover && r.Exclusive() && !takeoverQueued {
		return ErrAwaitsTakeover
	}
	return nil
}
