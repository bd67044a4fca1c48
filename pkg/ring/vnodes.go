package ring

import (
	"cmp"
	"math"
	"slices"
	"strconv"
)

const pointsPerWeight = 150

// placeVNodes gives each position to the first point at or after it, wrapping
// round. Of two points at one position, the lower id wins.
func placeVNodes(members []Member, position func(string) uint32) *Ring {
	type point struct {
		at    uint32
		owner string
	}
	var points []point
	for _, m := range members {
		for i := range m.Weight * pointsPerWeight {
			points = append(points, point{position(m.ID + ":vn" + strconv.Itoa(i)), m.ID})
		}
	}
	slices.SortFunc(points, func(a, b point) int {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.owner, b.owner))
	})
	points = slices.CompactFunc(points, func(a, b point) bool { return a.at == b.at })

	r := &Ring{placement: VNodes, members: members}
	var first uint32
	for _, p := range points {
		r.extend(first, p.owner)
		first = p.at + 1
	}
	if n := len(points); n > 0 && points[n-1].at != math.MaxUint32 {
		r.extend(first, points[0].owner)
	}
	return r
}
