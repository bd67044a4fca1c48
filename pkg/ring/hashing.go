package ring

import (
	"fmt"
	"strings"
	"unsafe"
)

// Hash is a function from keys to positions.
type Hash string

// Murmur3 is Stoker's own hash. The others are twemproxy's, under its names and with its quirks.
const (
	Murmur3 Hash = "murmur3_32"
	FNV1a64 Hash = "fnv1a_64"
	MD5     Hash = "md5"
	Murmur  Hash = "murmur"

	FNV1_64    Hash = "fnv1_64"
	FNV1_32    Hash = "fnv1_32"
	FNV1a32    Hash = "fnv1a_32"
	CRC16      Hash = "crc16"
	CRC32      Hash = "crc32"
	CRC32a     Hash = "crc32a"
	Hsieh      Hash = "hsieh"
	Jenkins    Hash = "jenkins"
	OneAtATime Hash = "one_at_a_time"
)

// CRC32Values is how many values the hash CRC32 has, since twemproxy keeps only 15 of its bits.
const CRC32Values = 1 << 15

// Hashing is how a ring gives keys their positions.
type Hashing struct {
	Hash Hash
	// Tag is the two bytes that enclose a hash tag, or empty if keys have none.
	Tag string
	// Modulus, unless it is 0, cuts the positions into that many equal buckets. The hash modulo Modulus picks
	// a key's bucket, and Murmur3 its position in that, so any range of positions gets its share of the keys.
	Modulus uint32
}

// Bucket returns the positions of the keys whose hash leaves this remainder, which must be below Modulus.
func (h Hashing) Bucket(remainder uint32) Range {
	start := func(bucket uint64) uint64 { return bucket << 32 / uint64(h.Modulus) }
	return Range{First: uint32(start(uint64(remainder))), Last: uint32(start(uint64(remainder)+1) - 1)}
}

// usual is the hashing of every ring that was not imported.
var usual = Hashing{Hash: Murmur3, Tag: "{}"}

func (h *Hashing) check() error {
	_, ofTwemproxy := twemproxySum(h.Hash, []byte{0})
	knownHash := h.Hash == Murmur3 || ofTwemproxy
	validTag := len(h.Tag) == 0 || len(h.Tag) == 2
	if !knownHash || !validTag {
		return fmt.Errorf("ring: the hash %q with the tag %q is unknown to this version", h.Hash, h.Tag)
	}
	return nil
}

// Position returns the MurmurHash3 (x86_32, seed 0) of key's Tag.
func Position(key string) uint32 { return usual.position(Tag(key)) }

// Tag returns the part of key that is hashed: the text between its first "{" and the
// next "}". As in Redis Cluster, that is the whole key if there is none or it is empty.
func Tag(key string) string { return usual.tag(key) }

func (h *Hashing) tag(key string) string {
	if h.Tag == "" {
		return key
	}
	if open := strings.IndexByte(key, h.Tag[0]); open >= 0 {
		if n := strings.IndexByte(key[open+1:], h.Tag[1]); n > 0 {
			return key[open+1:][:n]
		}
	}
	return key
}

// position hashes all of key, whose tag the caller has picked out.
func (h *Hashing) position(key string) uint32 {
	data := bytesOf(key)
	var sum uint32
	switch {
	case h.Hash == Murmur3:
		sum = sum32(data)
	case key != "": // twemproxy does not hash an empty key
		sum, _ = twemproxySum(h.Hash, data)
	}
	if h.Modulus == 0 {
		return sum
	}

	bucket := h.Bucket(sum % h.Modulus)
	width := uint64(bucket.Last-bucket.First) + 1
	return bucket.First + uint32(width*uint64(sum32(data))>>32)
}

// bytesOf returns the bytes of key without copying them. They must not be changed.
func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

func hasBrace(key string) bool { return strings.IndexByte(key, '{') >= 0 }
