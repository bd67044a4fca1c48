package topology

import (
	"slices"
	"sort"

	"github.com/stokercache/stoker/pkg/ring"
)

// Parked is a shard that has been forced out, with the ranges of which it may have plain keys.
// Commands on plain keys in those ranges fail until the keys have been fetched from it, or given up.
type Parked struct {
	Node
	// Term is the last that it had, and Epoch the last in which it was in the ring.
	Term  int64 `json:"term"`
	Epoch int64 `json:"epoch"`
	// Ranges is in the order of positions.
	Ranges []ring.Range `json:"ranges"`
}

// Covers reports whether a position lies in one of the ranges.
func (p Parked) Covers(position uint32) bool {
	i := sort.Search(len(p.Ranges), func(i int) bool { return p.Ranges[i].Last >= position })
	return i < len(p.Ranges) && p.Ranges[i].First <= position
}

// Is reports whether other stands for the same forcing out of the same shard.
func (p Parked) Is(other Parked) bool { return p.Node == other.Node && p.Epoch == other.Epoch }

// hasPlainKeys reports whether n may have plain keys of a range with these holders. They move only during the drain.
func (l *Layout) hasPlainKeys(n, source, target Node) bool {
	return source == n || target == n && l.Phase == Draining
}

// MayHavePlain reports whether a plain key may lie on n.
func (l *Layout) MayHavePlain(n Node, key string) bool {
	return l.hasPlainKeys(n, l.Holder(Source, key), l.Holder(Target, key))
}

// Park returns the entry for forcing n out of l. It has no ranges if n can have no plain keys yet.
func (l *Layout) Park(n Node) Parked {
	parked := Parked{Node: n, Term: l.Terms[n.Addr], Epoch: l.Epoch}
	for _, m := range ring.Overlay(l.Source.Ring, l.Target.Ring) {
		if l.hasPlainKeys(n, l.Source.Node(m.From), l.Target.Node(m.To)) {
			parked.Ranges = append(parked.Ranges, m.Range)
		}
	}
	return parked
}

// ParkedWith returns the shard for which a plain key is awaited, if there is one.
func (l *Layout) ParkedWith(key string) (_ Node, parked bool) {
	if l.AwaitsRehoming(key) {
		return l.FormerHolder(key), true
	}
	for _, p := range l.Parked {
		if p.Covers(l.Position(key)) {
			return p.Node, true
		}
	}
	return Node{}, false
}

// IsParked reports whether n's plain keys are awaited.
func (l *Layout) IsParked(n Node) bool {
	return slices.ContainsFunc(l.Parked, func(p Parked) bool { return p.Node == n })
}
