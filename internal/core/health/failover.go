package health

import (
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
)

// maxDoublings bounds a probation at 64 times the first.
const maxDoublings = 6

// Dead returns the failing shards that have stayed so for failover.after, and are to be forced out.
// There are none if failover is off, or while twemproxy would not follow a change of the ring.
func Dead(state *deployment.State, failing Streaks, now time.Time) []topology.Node {
	if !FailoverOn(state) {
		return nil
	}
	return slices.DeleteFunc(state.Nodes(), func(n topology.Node) bool {
		return !failing[n].Lasted(state.Config.Failover.After, now)
	})
}

// FailoverOn reports whether the leader forces out dead shards at all.
func FailoverOn(state *deployment.State) bool {
	return state.Config.Failover.After > 0 && !state.AwaitsTakeover
}

// MayForce reports whether the leader may force out shards on its own, when
// failing of the ring's members do not answer and out are out already. Past
// maxPercent of the fleet, it is more likely the one that is cut off.
func MayForce(failing, members, out, maxPercent int) bool {
	return failing < members && 100*(failing+out) <= maxPercent*(members+out)
}

// ForceOut returns the request that records the forcing out of dead shards.
func ForceOut(dead []topology.Node) move.Request {
	r := move.Request{Kind: move.Remove, Force: true, Automatic: true}
	for _, n := range dead {
		r.Shards = append(r.Shards, move.Shard{ID: n.ID, Addr: n.Addr})
	}
	return r
}

// ToPark returns the parked shards of the epoch that forces the dead ones out.
func ToPark(state *deployment.State, dead []topology.Node) []topology.Parked {
	all := slices.Clone(state.Parked)
	for _, n := range dead {
		parked := state.Park(n)
		if len(parked.Ranges) > 0 && state.Config.ParkingTime() > 0 {
			all = append(all, parked)
		}
	}
	return all
}

// Exile is a shard that the leader has forced out, and takes back when it answers again.
type Exile struct {
	move.Shard
	// Strikes counts the times that it was forced out, each within an hour of the last.
	Strikes int
}

// ToExile returns the shards that a forcing out takes from the table before, and that are to return later.
// One that an operator has asked to remove stays out.
func ToExile(before, after topology.Table, open move.Queue) []move.Shard {
	var out []move.Shard
	for _, member := range before.Ring.Members() {
		if !after.Ring.Has(member.ID) && !open.WillRemove(member.ID) {
			out = append(out, move.Shard{ID: member.ID, Addr: before.Addrs[member.ID], Weight: member.Weight})
		}
	}
	return out
}

// Probation returns how long the exile must answer before it rejoins. It doubles with each further strike.
func (e Exile) Probation(first time.Duration) time.Duration {
	return first << min(max(e.Strikes-1, 0), maxDoublings)
}

// Return returns the request that takes the exile back. It is emptied, since it has missed clears (rule join-clean).
func (e Exile) Return() move.Request {
	return move.Request{Kind: move.Add, Shards: []move.Shard{e.Shard}, Wipe: true, Automatic: true}
}

// Parole follows the exiles through their probations. The zero value is ready for use.
type Parole struct {
	answering Streaks
}

// Observe takes a check of the exiles, begun at began. A check counts for one only if its server may be emptied unasked.
func (p *Parole) Observe(state *deployment.State, out []Exile, reports Reports, began time.Time) {
	var fit []topology.Node
	for _, e := range out {
		if reports[e.Node()].MayEmpty(state) {
			fit = append(fit, e.Node())
		}
	}
	p.answering = p.answering.Extend(fit, began)
}

// Grant reports whether e has answered throughout its probation. If so, a new one begins, in case it does not get back in.
func (p *Parole) Grant(e Exile, firstProbation time.Duration, now time.Time) bool {
	if !p.answering[e.Node()].Lasted(e.Probation(firstProbation), now) {
		return false
	}
	delete(p.answering, e.Node())
	return true
}

// RegardingExiles rewrites what an operator asks about shards that are out. To
// replace one is to add its new server; to remove one is only to forget it.
func RegardingExiles(r move.Request, out []Exile) move.Request {
	r.Shards = slices.Clone(r.Shards)
	for _, e := range out {
		switch {
		case r.Kind == move.Remove:
			r.Shards = slices.DeleteFunc(r.Shards, func(s move.Shard) bool { return s.ID == e.ID })
		case r.Kind == move.Replace && len(r.Shards) == 1 && r.Shards[0].ID == e.ID:
			r.Kind = move.Add
			r.Force = false
			r.Shards[0].Weight = e.Weight
		}
	}
	return r
}
