package ring

import (
	"crypto/md5"
	"encoding/binary"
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
)

// Hashing is how a ring gives keys their positions.
type Hashing struct {
	Hash Hash
	// Tag is the two bytes that enclose a hash tag, or empty if keys have none.
	Tag string
}

// usual is the hashing of every ring that was not imported.
var usual = Hashing{Hash: Murmur3, Tag: "{}"}

func (h *Hashing) check() error {
	knownHash := h.Hash == Murmur3 || h.Hash == FNV1a64 || h.Hash == MD5 || h.Hash == Murmur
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
	switch {
	case h.Hash == Murmur3:
		return sum32(data)
	case key == "": // twemproxy does not hash an empty key
		return 0
	case h.Hash == FNV1a64:
		return fnv1a(data)
	case h.Hash == MD5:
		sum := md5.Sum(data)
		return binary.LittleEndian.Uint32(sum[:])
	}
	return murmur2(data)
}

// bytesOf returns the bytes of key without copying them. They must not be changed.
func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

func hasBrace(key string) bool { return strings.IndexByte(key, '{') >= 0 }

// fnv1a is the low half of FNV-1a's 64 bits, over signed bytes as twemproxy has them on x86.
func fnv1a(data []byte) uint32 {
	h := uint32(0x84222325)
	for _, b := range data {
		h = (h ^ uint32(int8(b))) * 0x1b3
	}
	return h
}

// murmur2 is MurmurHash2 with a seed made from the length.
func murmur2(data []byte) uint32 {
	const multiplier = 0x5bd1e995
	seed := 0xdeadbeef * uint32(len(data))
	hash := seed ^ uint32(len(data))

	for len(data) >= 4 {
		word := binary.LittleEndian.Uint32(data) * multiplier
		hash = hash*multiplier ^ (word^word>>24)*multiplier
		data = data[4:]
	}
	if len(data) > 0 {
		var tail [4]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint32(tail[:])) * multiplier
	}

	hash = (hash ^ hash>>13) * multiplier
	return hash ^ hash>>15
}
