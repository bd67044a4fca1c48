package health

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

// recentVisits is how far a promoted or restarted server may be behind the last visit, and keep its plain keys.
const recentVisits = 3 * time.Second

// Survivor is a server that answers at a shard's address, and is not trusted.
type Survivor struct {
	Report
	// Want is the shard that it should be.
	Want      trust.Identity
	Sightings Sightings
}

// PlainKeys is how far a Survivor's plain keys can be believed.
type PlainKeys int

// The values of PlainKeys.
const (
	Lost   PlainKeys = iota // not at all, or it has none
	Recent                  // they may lack the last few seconds, as with Redis alone
	Whole                   // it is the very server that had the last write
)

func (s Survivor) last() Sighting { return s.Sightings.ByAddr[s.Want.Node.Addr] }

// MarkerLost reports whether the server has nothing to say of its past, as after an eviction.
func (s Survivor) MarkerLost() bool { return s.Incarnation == "" }

// PlainKeys judges them.
func (s Survivor) PlainKeys(settings *config.Config) PlainKeys {
	last := s.last()
	incarnation := cmp.Or(s.Incarnation, last.Incarnation)
	if s.Cluster || s.Keys == 0 || slices.Contains(s.Sightings.Void, incarnation) {
		return Lost
	}
	if s.MarkerLost() {
		if s.Server == last.Server {
			return Whole
		}
		return Lost
	}

	// The second is a server whose repair has been cut short, after its new term was published.
	hadLastTerm := s.Identity == s.Want.Name() || s.Identity == last.Identity && s.Incarnation == last.Incarnation
	sameProcess := s.MarkedServer == s.Server || strings.HasPrefix(s.MarkedServer, s.RunID) && !s.WasReplica
	// Rule recent-visit: a promoted or restarted server keeps its plain keys only if it has one of the leader's last visits. Without
	// it: a server takes a snapshot; a user logs out; a day later the server restarts from that snapshot, and the login is back.
	recent := s.Visit > 0 && last.Visit-s.Visit <= recentVisits.Milliseconds()
	switch {
	case !hadLastTerm || !s.Unleased:
		return Lost
	case sameProcess:
		return Whole
	case recent && settings.KeepsPlainKeys():
		return Recent
	}
	return Lost
}

// OnlyLostMarker reports whether the server is as it was when it was last seen, but for its marker, and so may keep every
// key. No clear counts as done on a shard with no marker. flushTries must have been read after the shard's new term was published.
func (s Survivor) OnlyLostMarker(state *deployment.State, flushTries int64) bool {
	last := s.last()
	asLastSeen := s.MarkerLost() && s.Server == last.Server && last.Identity == s.Want.Name() && last.Incarnation == state.Incarnation
	// Rule marker-after-flushes: a lost marker costs no key only if it can have had no flush on record. Without it: a family
	// is flushed; the marker is evicted before the scrub; it is written again without the record; the old values are served.
	noFlush := !last.Flushing && last.FlushTries == flushTries
	return asLastSeen && noFlush && state.Phase == topology.Stable && state.Config.Format != config.FirstFormat
}

// History is the states from the last that a server has seen until now.
type History []*deployment.State

// AlwaysPlain reports whether no family has had a key in any of the states.
func (h History) AlwaysPlain(key string) bool {
	return !slices.ContainsFunc(h, func(s *deployment.State) bool { return !s.IsPlain(key) })
}

// AlwaysOn reports whether a plain key could lie on n in each of the states. Otherwise its range has changed hands, and it may have a later value.
func (h History) AlwaysOn(n topology.Node, key string) bool {
	return !slices.ContainsFunc(h, func(s *deployment.State) bool { return !s.MayHavePlain(n, key) })
}

// Until returns the states up to an epoch.
func (h History) Until(epoch int64) History {
	return slices.DeleteFunc(slices.Clone(h), func(s *deployment.State) bool { return s.Epoch > epoch })
}

// Unsure returns a test for the keys that a server must lose when it catches up, since no replay of clears can make them
// right. It returns nil if there can be none, which spares a scan. The history must not be empty.
func (h History) Unsure(server Survivor) func(key string) bool {
	now := h[len(h)-1]
	keepsPlain := server.PlainKeys(now.Config) != Lost
	familiesChanged := h[0].ConfigVersion != now.ConfigVersion || len(h[0].Retiring) > 0
	settable := slices.ContainsFunc(now.Config.Families.All(), (*family.Family).Settable)
	if !familiesChanged && (!server.Unleased || keepsPlain && !settable) {
		return nil
	}
	return func(key string) bool {
		if f, _ := now.Config.Families.Of(key); f != nil {
			return server.Unleased && f.Settable()
		}
		return !keepsPlain || !h.AlwaysPlain(key)
	}
}
