package ring

import (
	"strings"
	"unsafe"
)

// Position returns the MurmurHash3 (x86_32, seed 0) of key. If key has a hash
// tag, the text between its first "{" and the next "}", only that is hashed.
// As in Redis Cluster, an empty tag does not count.
func Position(key string) uint32 {
	if _, rest, opened := strings.Cut(key, "{"); opened {
		if tag, _, closed := strings.Cut(rest, "}"); closed && tag != "" {
			key = tag
		}
	}
	return sum32(unsafe.Slice(unsafe.StringData(key), len(key)))
}
