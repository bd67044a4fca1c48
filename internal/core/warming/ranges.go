package warming

import (
	"slices"
	"sort"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// Ranges is the part of the ring that a job warms, in order of position.
type Ranges []ring.Range

// OwnedBy returns the ranges of some shards.
func OwnedBy(r *ring.Ring, shards []string) Ranges {
	var ranges Ranges
	for _, span := range r.Spans() {
		if slices.Contains(shards, span.Owner) {
			ranges = append(ranges, span.Range)
		}
	}
	return ranges
}

// Moved returns the ranges whose server differs between two tables.
func Moved(before, after topology.Table) Ranges {
	var ranges Ranges
	for _, move := range topology.Moves(before, after) {
		ranges = append(ranges, move.Range)
	}
	return ranges
}

// Contain reports whether a position lies in one of the ranges.
func (r Ranges) Contain(position uint32) bool {
	i := sort.Search(len(r), func(i int) bool { return r[i].Last >= position })
	return i < len(r) && r[i].First <= position
}
