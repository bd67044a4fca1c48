package health

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
)

// maxVoid bounds Sightings.Void.
const maxVoid = 8

// Sightings is what the leader remembers of the shards, so that it can judge a server that has lost its trust. Its JSON is a stored format.
type Sightings struct {
	// Visit numbers the last check, in milliseconds of leadership. No step of a clock changes it. Each trusted shard has it in its marker.
	Visit int64 `json:"visit"`
	// ByAddr has the last sighting of each shard that is in the ring, or parked.
	ByAddr map[string]Sighting `json:"by_addr"`
	// Void lists the incarnations that had a ring which the database has lost. Their plain keys may lie anywhere.
	Void []string `json:"void,omitempty"`
}

// Sighting is a shard as it was at the last check that found it trusted.
type Sighting struct {
	Incarnation string `json:"incarnation"`
	Identity    string `json:"identity"`
	Server      string `json:"server"`
	Epoch       int64  `json:"epoch"`
	Visit       int64  `json:"visit"`
	// Flushing says that it had a flush on record. FlushTries is the count of flushes from just before the check.
	Flushing   bool  `json:"flushing,omitempty"`
	FlushTries int64 `json:"flush_tries"`
}

// After returns the sightings after a check.
func (s Sightings) After(state *deployment.State, reports Reports, visit, flushTries int64) Sightings {
	next := Sightings{Visit: visit, ByAddr: map[string]Sighting{}, Void: s.Void}
	keep := func(n topology.Node) {
		if last, known := s.ByAddr[n.Addr]; known {
			next.ByAddr[n.Addr] = last
		}
	}
	for _, p := range state.Parked {
		keep(p.Node)
	}
	for n, r := range reports {
		keep(n)
		if r.Trusted {
			next.ByAddr[n.Addr] = Sighting{
				Incarnation: r.Incarnation, Identity: r.Identity, Server: r.Server, Epoch: state.Epoch, Visit: visit,
				Flushing: len(r.Flushing) > 0, FlushTries: flushTries,
			}
		}
	}
	return next
}

// NoteLostRing voids the incarnations before the present one, if a shard has seen a later epoch in one of them
// than beganEpoch, with which the present one began.
func (s Sightings) NoteLostRing(state *deployment.State, reports Reports, beganEpoch int64) Sightings {
	void := slices.Clone(s.Void)
	for _, r := range reports {
		isEarlier := r.Incarnation != "" && r.Incarnation != state.Incarnation && !r.OwnedByOther(state)
		// Rule lost-ring: no shard keeps its plain keys if any has seen a ring that the database has lost. Without it: a login's range
		// moves away, and the user logs out there; Postgres is restored to before the move; the first shard serves the login again.
		if isEarlier && r.Epoch > beganEpoch && !slices.Contains(void, r.Incarnation) {
			void = append(void, r.Incarnation)
		}
	}
	s.Void = void[max(0, len(void)-maxVoid):]
	return s
}
