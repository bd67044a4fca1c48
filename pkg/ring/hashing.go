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

var usual = Hashing{Murmur3, "{}"}

func (h *Hashing) check() error {
	if h.Hash != Murmur3 && h.Hash != FNV1a64 && h.Hash != MD5 && h.Hash != Murmur || len(h.Tag) != 0 && len(h.Tag) != 2 {
		return fmt.Errorf("ring: the hash %q with the tag %q is unknown to this version", h.Hash, h.Tag)
	}
	return nil
}

// Position returns the MurmurHash3 (x86_32, seed 0) of key's Tag.
func Position(key string) uint32 { return usual.position(key) }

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

func (h *Hashing) position(key string) uint32 {
	key = h.tag(key)
	data := bytesOf(key)
	switch {
	case h.Hash == Murmur3:
		return sum32(data)
	case key == "":
		return 0
	case h.Hash == FNV1a64:
		return fnv1a(data)
	case h.Hash == MD5:
		sum := md5.Sum(data)
		return binary.LittleEndian.Uint32(sum[:])
	}
	return murmur2(data)
}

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
	const m = 0x5bd1e995
	h := 0xdeadbeef*uint32(len(data)) ^ uint32(len(data))
	for ; len(data) >= 4; data = data[4:] {
		k := binary.LittleEndian.Uint32(data) * m
		h = h*m ^ (k^k>>24)*m
	}
	if len(data) > 0 {
		var tail [4]byte
		copy(tail[:], data)
		h = (h ^ binary.LittleEndian.Uint32(tail[:])) * m
	}
	h = (h ^ h>>13) * m
	return h ^ h>>15
}
