package twemproxy

import (
	"cmp"
	"slices"

	"github.com/stokercache/stoker/pkg/ring"
)

// modula returns the ranges of a pool with that distribution, and the modulus under which they hold.
// Each server has as many remainders in a row as its weight.
func modula(servers []server) (spans []ring.Span, modulus uint32) {
	// twemproxy does not keep the file's order. It sorts the servers by name, shorter names first.
	sorted := slices.SortedStableFunc(slices.Values(servers), func(a, b server) int {
		return cmp.Or(cmp.Compare(len(a.label), len(b.label)), cmp.Compare(a.label, b.label))
	})

	hashing := ring.Hashing{Modulus: uint32(totalWeight(servers))}
	var first uint32
	for _, s := range sorted {
		next := first + uint32(s.weight)
		spans = append(spans, ring.Span{Range: buckets(hashing, first, next-1), Owner: s.id})
		first = next
	}
	return spans, hashing.Modulus
}
