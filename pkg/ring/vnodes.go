package ring

import (
	"cmp"
	"math"
	"slices"
	"strconv"
)

const pointsPerWeight = 150

// point is one of the places on the ring at which a member stands.
type point struct {
	at    uint32
	owner string
}

// placeVNodes gives each position to the first point at or after it, wrapping round.
func placeVNodes(members []Member, position func(string) uint32) *Ring {
	points := pointsOf(members, position)
	placed := &Ring{placement: VNodes, members: members}

	var first uint32
	for _, p := range points {
		placed.extend(first, p.owner)
		first = p.at + 1
	}
	if len(points) > 0 && points[len(points)-1].at != math.MaxUint32 {
		placed.extend(first, points[0].owner)
	}
	return placed
}

// pointsOf returns the members' points in order. Of two points at one position, that of the lower id is kept.
func pointsOf(members []Member, position func(string) uint32) []point {
	var points []point
	for _, m := range members {
		for i := range m.Weight * pointsPerWeight {
			label := m.ID + ":vn" + strconv.Itoa(i)
			points = append(points, point{at: position(label), owner: m.ID})
		}
	}

	slices.SortFunc(points, func(a, b point) int {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.owner, b.owner))
	})
	return slices.CompactFunc(points, func(a, b point) bool { return a.at == b.at })
}
