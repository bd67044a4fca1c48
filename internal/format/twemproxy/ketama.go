package twemproxy

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// digestsPerServer is how many digests a server of average weight has.
	digestsPerServer = 40
	pointsPerDigest  = 4
)

// point is one of the places on the ring at which a server stands.
type point struct {
	at    uint32
	owner string
}

// ketama returns the ranges of a pool with that distribution, and the modulus under which they hold.
func ketama(servers []server, hash ring.Hash) (_ []ring.Span, modulus uint32) {
	spans := spansOf(pointsOf(servers))
	if hash != ring.CRC32 {
		return spans, 0
	}

	// All keys lie at the very start of twemproxy's ring. That part is stretched over the whole, so that a resize can spread them.
	hashing := ring.Hashing{Modulus: ring.CRC32Values}
	spans = slices.DeleteFunc(spans, func(s ring.Span) bool { return s.First >= ring.CRC32Values })
	for i, s := range spans {
		spans[i].Range = buckets(hashing, s.First, min(s.Last, ring.CRC32Values-1))
	}
	return spans, hashing.Modulus
}

// pointsOf returns the servers' points in order of position.
func pointsOf(servers []server) []point {
	total := totalWeight(servers)
	var points []point
	for _, s := range servers {
		for i := range digestCount(s.weight, total, len(servers)) {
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
func digestCount(weight int, totalWeight int64, servers int) int {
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
