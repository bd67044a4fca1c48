package twemproxy

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// digestsPerServer is how many digests a server of average weight has.
	digestsPerServer = 40
	pointsPerDigest  = 4
	// maxRingWeight is the highest weight that package ring takes.
	maxRingWeight = 100
)

// point is one of the places on the ring at which a server stands.
type point struct {
	at    uint32
	owner string
}

// ketamaTable returns the table in which every key lies where twemproxy puts it. There must be a server.
func ketamaTable(servers []server, hashing ring.Hashing) (topology.Table, error) {
	table := topology.Table{Addrs: map[string]string{}}
	for _, s := range servers {
		table.Addrs[s.id] = s.addr
	}

	dealt, err := ring.FromSpans(ring.Imported, membersOf(servers), spansOf(pointsOf(servers)))
	if err != nil {
		return table, err
	}
	table.Ring, err = dealt.WithHashing(hashing)
	return table, err
}

// membersOf scales the servers' weights down to what a ring takes. That affects only later changes to the ring.
func membersOf(servers []server) []ring.Member {
	heaviest := maxRingWeight
	for _, s := range servers {
		heaviest = max(heaviest, s.weight)
	}

	var members []ring.Member
	for _, s := range servers {
		members = append(members, ring.Member{ID: s.id, Weight: max(1, s.weight*maxRingWeight/heaviest)})
	}
	return members
}

// pointsOf returns the servers' points in order of position.
func pointsOf(servers []server) []point {
	totalWeight := 0
	for _, s := range servers {
		totalWeight += s.weight
	}

	var points []point
	for _, s := range servers {
		for i := range digestCount(s.weight, totalWeight, len(servers)) {
			digest := md5.Sum(fmt.Appendf(nil, "%s-%d", s.label, i))
			for word := range slices.Chunk(digest[:], md5.Size/pointsPerDigest) {
				points = append(points, point{at: binary.LittleEndian.Uint32(word), owner: s.id})
			}
		}
	}
	slices.SortStableFunc(points, func(a, b point) int { return cmp.Compare(a.at, b.at) })
	return points
}

// digestCount returns how many digests a server has. The conversions round each step
// to 32 bits as twemproxy does, which decides the count for some weights.
func digestCount(weight, totalWeight, servers int) int {
	share := float32(float32(weight) / float32(totalWeight) * (pointsPerDigest * digestsPerServer))
	return int(float32(share / pointsPerDigest * float32(servers)))
}

// spansOf gives each position to the first point at or after it, wrapping round.
func spansOf(points []point) []ring.Span {
	points = append(points, point{at: math.MaxUint32, owner: points[0].owner})
	points = slices.CompactFunc(points, func(a, b point) bool { return a.at == b.at })

	var (
		spans []ring.Span
		first uint32
	)
	for _, p := range points {
		spans = append(spans, ring.Span{Range: ring.Range{First: first, Last: p.at}, Owner: p.owner})
		first = p.at + 1
	}
	return spans
}
