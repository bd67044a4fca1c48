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

const digestsPerServer = 40 // of four points each

// table gives each position to the first point at or after it.
func table(servers []server, hashing ring.Hashing) (topology.Table, error) {
	total, heaviest := 0, 100
	for _, s := range servers {
		total, heaviest = total+s.weight, max(heaviest, s.weight)
	}
	t := topology.Table{Addrs: map[string]string{}}
	var (
		members []ring.Member
		points  []ring.Span
	)
	for _, s := range servers {
		t.Addrs[s.id], members = s.addr, append(members, ring.Member{ID: s.id, Weight: max(1, s.weight*100/heaviest)})
		// Rounded at each step to 32 bits, which decides the count for some weights.
		share := float32(float32(s.weight) / float32(total) * (4 * digestsPerServer))
		for i := range int(float32(share / 4 * float32(len(servers)))) {
			sum := md5.Sum(fmt.Appendf(nil, "%s-%d", s.label, i))
			for word := range slices.Chunk(sum[:], 4) {
				points = append(points, ring.Span{Range: ring.Range{Last: binary.LittleEndian.Uint32(word)}, Owner: s.id})
			}
		}
	}
	slices.SortStableFunc(points, func(a, b ring.Span) int { return cmp.Compare(a.Last, b.Last) })
	points = append(points, ring.Span{Range: ring.Range{Last: math.MaxUint32}, Owner: points[0].Owner})
	points = slices.CompactFunc(points, func(a, b ring.Span) bool { return a.Last == b.Last })
	for i := 1; i < len(points); i++ {
		points[i].First = points[i-1].Last + 1
	}
	r, err := ring.FromSpans(ring.Imported, members, points)
	if err == nil {
		t.Ring, err = r.WithHashing(hashing)
	}
	return t, err
}
