package move

import (
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Step is what the leader does next about the move that has the turn.
type Step string

// The steps, in the order of a move's life.
const (
	Idle        Step = "idle"         // no move is open, or the one that has the turn is paused
	Start       Step = "start"        // empty the servers that join, and begin warming
	TakeOver    Step = "take over"    // in place of all the others: see package takeover
	AwaitWarmup Step = "await warmup" // the workers are filling the new owners
	SwitchReads Step = "switch reads" // begin draining, if a Switchover allows it
	Drain       Step = "drain"        // sweep the old owners, and end
)

// Next returns the move that has the turn, and its next step.
func (q Queue) Next() (Record, Step) {
	m, found := q.Current()
	switch {
	case !found || m.Paused:
		return m, Idle
	case m.Request.Kind == Takeover:
		return m, TakeOver
	case m.State == Queued:
		return m, Start
	case m.State == Warming && !m.Warmed:
		return m, AwaitWarmup
	case m.State == Warming:
		return m, SwitchReads
	}
	return m, Drain
}

// OnlyWarming returns the moves that have no phases, and so end with their warm-up: forced ones, and plain warm-ups.
func (q Queue) OnlyWarming() []Record {
	return slices.DeleteFunc(slices.Clone(q), func(m Record) bool { return m.State != Warming || m.Request.Exclusive() })
}

// firstHeartbeat is how long a shard may lag before that is reported, since a new shard's first heartbeat takes a moment.
const firstHeartbeat = 2 * time.Second

// Heartbeat is how well invalidations reach one shard.
type Heartbeat struct {
	Node    topology.Node
	Trusted bool
	Age     time.Duration
}

// Readiness is whether reads may switch to the new owners.
type Readiness string

// The values of Readiness.
const (
	Ready    Readiness = "ready"
	Settling Readiness = "settling" // a shard lags, but has not for long
	Lagging  Readiness = "lagging"  // it has for long enough that the operator should be told
)

// Switchover decides when reads may switch: once invalidations reach every shard in time, and the new ones at all.
// The zero value is ready for use.
type Switchover struct {
	laggingSince time.Time
}

// Check takes the heartbeats of the shards on both sides. Unless reads may switch, it names the first shard that lags.
func (s *Switchover) Check(heartbeats []Heartbeat, maxStaleness time.Duration, now time.Time) (Readiness, topology.Node) {
	late := slices.IndexFunc(heartbeats, func(h Heartbeat) bool { return !h.Trusted || h.Age > maxStaleness })
	if late < 0 {
		s.laggingSince = time.Time{}
		return Ready, topology.Node{}
	}
	if s.laggingSince.IsZero() {
		s.laggingSince = now
	}
	if now.Sub(s.laggingSince) < firstHeartbeat {
		return Settling, heartbeats[late].Node
	}
	return Lagging, heartbeats[late].Node
}

// End returns the state that m ends in once it has drained into the table final, and what went amiss, if anything.
func (m Record) End(final topology.Table) (_ State, problem string) {
	switch {
	case m.Reversed() && m.Request.Kind == Add:
		// A new shard stays if it has had to take over from a dead one.
		return m.Outcome, Missed(m.Request.Inverse(), final)
	case m.Reversed():
		return m.Outcome, ""
	}
	if missed := Missed(m.Request, final); missed != "" {
		return Failed, missed
	}
	return Done, ""
}

// Missed says what r asked for that t lacks, after a shard was forced out on the way; or "".
func Missed(r Request, t topology.Table) string {
	var lost []string
	for _, s := range r.Shards {
		notJoined := r.Joins() && t.Node(s.ID) != s.Node()
		notRemoved := r.Kind == Remove && t.Ring.Has(s.ID)
		if notJoined || notRemoved {
			lost = append(lost, s.ID)
		}
	}
	if len(lost) == 0 {
		return ""
	}
	return "a server was forced out during the move, which could not " + string(r.Kind) + " " + strings.Join(lost, ", ")
}
