package ring

import (
	"math/bits"
	"slices"
)

// maxIndexBits keeps an index within 256 KiB.
const maxIndexBits = 16

// indexed ends the building of r. It cuts the positions into equal buckets, so many that most lie within one range.
func (r *Ring) indexed() *Ring {
	if len(r.starts) == 0 {
		return r
	}
	r.shift = uint8(32 - min(bits.Len(uint(len(r.starts)))+4, maxIndexBits))
	r.index = make([]uint32, 1<<(32-r.shift)+1)
	i := 0
	for bucket := range r.index {
		for i+1 < len(r.starts) && uint64(r.starts[i+1]) <= uint64(bucket)<<r.shift {
			i++
		}
		r.index[bucket] = uint32(i)
	}
	return r
}

// OwnerAt returns the id of the member that holds a position, or "" in an empty ring.
func (r *Ring) OwnerAt(position uint32) string {
	if len(r.index) == 0 {
		return ""
	}
	bucket := position >> (r.shift & 31)
	i, last := r.index[bucket], r.index[bucket+1]
	if i < last && position >= r.starts[i+1] {
		later, exact := slices.BinarySearch(r.starts[i+1:last+1], position)
		if i += uint32(later); exact {
			i++
		}
	}
	return r.owners[i]
}
