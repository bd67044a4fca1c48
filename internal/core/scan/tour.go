// Package scan decides how SCAN and its like go through the shards, so that they meet every key that is there
// throughout, whatever moves meanwhile.
//
// Read tour.go first, for the order of the servers. cursor.go packs a place in the tour into SCAN's number, and glob.go has MATCH.
package scan

import (
	"errors"
	"hash/crc32"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
)

var (
	// ErrParked means that some keys are on no shard of the ring, and may come back.
	ErrParked = errors.New("a shard has been forced out, and its plain keys are awaited for up to failover.plain_after: try again")

	errRehoming     = errors.New("`admin takeover` is carrying keys to other shards: try again when it has ended")
	errTooManyStops = errors.New("the ring has too many shards to be scanned")
)

// Tour is the servers that a scan goes through during one epoch, in order.
type Tour struct {
	Stops []Stop
	// id tells this tour from those of the last 4,000 epochs.
	id uint64
}

// Stop is one pass over a server's keys.
type Stop struct {
	Node topology.Node
	// Side is the role in which it is scanned.
	Side topology.Side
	// Master is its address within a cluster.
	Master string
}

// TourOf returns the tour of a ring of lone servers.
func TourOf(layout *topology.Layout) (Tour, error) {
	if len(layout.Parked) > 0 {
		return Tour{}, ErrParked
	}
	if layout.Former != nil {
		return Tour{}, errRehoming
	}
	var sources, targets []Stop
	for _, n := range layout.Source.Nodes() {
		sources = append(sources, Stop{Node: n, Side: topology.Source})
	}
	if layout.Phase == topology.Draining {
		for _, move := range topology.Moves(layout.Source, layout.Target) {
			stop := Stop{Node: layout.Target.Node(move.To), Side: topology.Target}
			if !slices.Contains(targets, stop) {
				targets = append(targets, stop)
			}
		}
	}

	// Rule scan-sources-first: during a drain, a scan goes through all sources before any target. Without it: the
	// target is scanned; a key moves there; its source is scanned, and no longer has it.
	stops := slices.Concat(sources, targets)
	if len(stops) > maxStops {
		return Tour{}, errTooManyStops
	}
	return Tour{Stops: stops, id: tourID(layout, "")}, nil
}

// ClusterTour returns the tour of a Redis Cluster's masters. placing must change whenever they are no longer the way to every key.
func ClusterTour(layout *topology.Layout, masters []string, placing string) Tour {
	tour := Tour{id: tourID(layout, placing)}
	for _, addr := range masters {
		tour.Stops = append(tour.Stops, Stop{Node: layout.Holder(topology.Target, ""), Side: topology.Source, Master: addr})
	}
	return tour
}

// tourID is never 0, so that no cursor within a scan is.
func tourID(layout *topology.Layout, placing string) uint64 {
	sum := uint64(crc32.ChecksumIEEE([]byte(layout.Incarnation + placing)))
	return 1 + (sum+uint64(layout.Epoch))%(1<<idBits-1)
}

// Same reports whether a place in t means the same in other.
func (t Tour) Same(other Tour) bool { return t.id == other.id }

// Shows reports whether a name that is found at the stop counts. Any other is left over, or has its turn at another stop.
func (s Stop) Shows(layout *topology.Layout, name string) bool {
	if topology.IsOwn(name) || layout.Holder(s.Side, name) != s.Node {
		return false
	}
	return s.Side == topology.Source || layout.Moving(name)
}
