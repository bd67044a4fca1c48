package ring

import (
	"strings"
	"unsafe"
)

// Position returns the MurmurHash3 (x86_32, seed 0) of key's Tag.
func Position(key string) uint32 {
	key = Tag(key)
	return sum32(unsafe.Slice(unsafe.StringData(key), len(key)))
}

// Tag returns the part of key that is hashed: the text between its first "{" and the
// next "}". As in Redis Cluster, that is the whole key if there is none or it is empty.
func Tag(key string) string {
	if _, rest, opened := strings.Cut(key, "{"); opened {
		if tag, _, closed := strings.Cut(rest, "}"); closed && tag != "" {
			return tag
		}
	}
	return key
}
