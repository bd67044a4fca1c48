//go:build race || asan || msan

package ring

import "github.com/spaolacci/murmur3"

// These builds check pointer arithmetic, which kills murmur3.Sum32. The
// streaming form gives the same hash, at the cost of an allocation.
func sum32(b []byte) uint32 {
	h := murmur3.New32()
	_, _ = h.Write(b)
	return h.Sum32()
}
