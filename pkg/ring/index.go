package ring

import (
	"math/bits"
	"slices"
)

// maxIndexBits keeps an index within 256 KiB.
const maxIndexBits = 16

// indexed ends the building of r. It cuts the positions into equal buckets, 16 to 32 for
// each range, so that most buckets lie within one range and a lookup needs no search.
func (r *Ring) indexed() *Ring {
	if len(r.starts) == 0 {
		return r
	}
	indexBits := min(bits.Len(uint(len(r.starts)))+4, maxIndexBits)
	r.shift = uint8(32 - indexBits)
	r.index = make([]uint32, 1<<indexBits+1) // the last entry ends the last bucket

	i := 0
	for bucket := range r.index {
		bucketStart := uint64(bucket) << r.shift
		for i+1 < len(r.starts) && uint64(r.starts[i+1]) <= bucketStart {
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
	bucket := position >> (r.shift & 31) // the mask spares the compiler a check for a shift of 32 or more
	i := r.index[bucket]
	last := r.index[bucket+1]

	// The position lies in one of the ranges from i to last, and mostly in the first.
	if i < last && position >= r.starts[i+1] {
		startsBefore, startsThere := slices.BinarySearch(r.starts[i+1:last+1], position)
		i += uint32(startsBefore)
		if startsThere {
			i++
		}
	}
	return r.owners[i]
}

// Owner returns the id of the member that holds key, or "" in an empty ring.
func (r *Ring) Owner(key string) string {
	if r.hashing == usual && len(r.together) == 0 && len(r.index) > 0 && !hasBrace(key) {
		// This is the last line written out for the usual key, because every read pays for its calls.
		position := sum32(bytesOf(key))
		bucket := position >> (r.shift & 31)
		if r.index[bucket] == r.index[bucket+1] {
			return r.owners[r.index[bucket]]
		}
		return r.OwnerAt(position)
	}
	return r.OwnerAt(r.Position(key))
}
