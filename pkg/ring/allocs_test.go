//go:build !race && !asan && !msan

package ring

import "testing"

func TestALookupDoesNotAllocate(t *testing.T) {
	for _, hash := range []Hash{Murmur3, FNV1a64, MD5, Murmur, CRC16, CRC32, Hsieh, Jenkins} {
		r := must(must(New(VNodes, fleet(5)...)).WithHashing(Hashing{Hash: hash, Tag: "{}"}))
		for _, key := range []string{"event:7", "{event:7}:seats"} {
			if allocs := testing.AllocsPerRun(100, func() { r.Owner(key) }); allocs != 0 {
				t.Errorf("looking up %s by %s allocates %v times", key, hash, allocs)
			}
		}
	}
}
