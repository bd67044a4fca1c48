package ring

import (
	"crypto/md5"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
)

// This file has twemproxy's hashes as version 0.5 computes them on x86-64. Several differ from the functions that they are named after.

// twemproxySum returns the hash of data, which must not be empty, and whether twemproxy has such a hash.
func twemproxySum(hash Hash, data []byte) (sum uint32, known bool) {
	switch hash {
	case FNV1a64:
		return fnv1a(data, fnv64Basis, fnv64Prime), true
	case FNV1_64:
		return fnv1(data, fnv64Basis, fnv64Prime), true
	case FNV1a32:
		return fnv1a(data, fnv32Basis, fnv32Prime), true
	case FNV1_32:
		return fnv1(data, fnv32Basis, fnv32Prime), true
	case MD5:
		digest := md5.Sum(data)
		return binary.LittleEndian.Uint32(digest[:]), true
	case Murmur:
		return murmur2(data), true
	case CRC16:
		return crc16(data), true
	case CRC32:
		return crc32.ChecksumIEEE(data) >> 16 % CRC32Values, true
	case CRC32a:
		return crc32.ChecksumIEEE(data), true
	case Hsieh:
		return superFast(data), true
	case Jenkins:
		return lookup3(data), true
	case OneAtATime:
		return oneAtATime(data), true
	}
	return 0, false
}

// signed widens a byte as C does a char on x86.
func signed(b byte) uint32 { return uint32(int8(b)) }

// FNV's parameters. twemproxy keeps the low half of the 64-bit hashes, which depends only on the low halves of theirs.
const (
	fnv32Basis, fnv32Prime = 0x811c9dc5, 0x01000193
	fnv64Basis, fnv64Prime = 0x84222325, 0x000001b3
)

func fnv1(data []byte, basis, prime uint32) uint32 {
	hash := basis
	for _, b := range data {
		hash = hash*prime ^ signed(b)
	}
	return hash
}

func fnv1a(data []byte, basis, prime uint32) uint32 {
	hash := basis
	for _, b := range data {
		hash = (hash ^ signed(b)) * prime
	}
	return hash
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

// crc16 is CRC-16/XMODEM in a register of 32 bits, whose high half keeps what a true one would shift out.
func crc16(data []byte) uint32 {
	var register uint32
	for _, b := range data {
		// The remainder of one byte by x^16 + x^12 + x^5 + 1, in closed form.
		top := byte(register>>8) ^ b
		quotient := uint16(top ^ top>>4)
		register = register<<8 ^ uint32(quotient<<12^quotient<<5^quotient)
	}
	return register
}

// superFast is Paul Hsieh's SuperFastHash, begun at 0 and not at the length. Only the last of three bytes left over is signed.
func superFast(data []byte) uint32 {
	half := func(at int) uint32 { return uint32(binary.LittleEndian.Uint16(data[at:])) }
	var hash uint32
	stir := func(left, right int) {
		hash ^= hash << left
		hash += hash >> right
	}

	for ; len(data) >= 4; data = data[4:] {
		hash += half(0)
		hash ^= hash<<16 ^ half(2)<<11
		hash += hash >> 11
	}
	switch len(data) {
	case 1:
		hash += uint32(data[0])
		stir(10, 1)
	case 2:
		hash += half(0)
		stir(11, 17)
	case 3:
		hash += half(0)
		hash ^= hash<<16 ^ signed(data[2])<<18
		hash += hash >> 11
	}

	stir(3, 5)
	stir(4, 17)
	stir(25, 6)
	return hash
}

// lookup3 is Bob Jenkins's hashlittle with the seed 13. Each of its rounds works on the three words in turn.
func lookup3(data []byte) uint32 {
	const seed, blockBytes = 13, 12
	start := 0xdeadbeef + uint32(len(data)) + seed
	words := [3]uint32{start, start, start}

	for {
		var block [blockBytes]byte // the last is padded with zeros
		taken := copy(block[:], data)
		data = data[taken:]
		for i := range words {
			words[i] += binary.LittleEndian.Uint32(block[4*i:])
		}
		if len(data) == 0 {
			break
		}
		for round, turn := range [...]int{4, 6, 8, 16, 19, 4} {
			this, next, previous := round%3, (round+1)%3, (round+2)%3
			words[this] = (words[this] - words[previous]) ^ bits.RotateLeft32(words[previous], turn)
			words[previous] += words[next]
		}
	}

	for round, turn := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		this, previous := (round+2)%3, (round+1)%3
		words[this] = (words[this] ^ words[previous]) - bits.RotateLeft32(words[previous], turn)
	}
	return words[2]
}

// oneAtATime is Bob Jenkins's one-at-a-time hash.
func oneAtATime(data []byte) uint32 {
	var hash uint32
	for _, b := range data {
		hash = (hash + signed(b)) * (1 + 1<<10)
		hash ^= hash >> 6
	}
	hash *= 1 + 1<<3
	hash ^= hash >> 11
	return hash * (1 + 1<<15)
}
