package pgoutput

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// Each of these ends a sentence that begins with the type of the message.
var (
	errShort   = errors.New("ends too early")
	errNoTuple = errors.New("has no row where one is due")
	errUnknown = errors.New("is not part of protocol 1")
)

// reader takes fields from the front of a message. After its first failure every field is zero,
// so that a caller may read all of them and look at err once.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.rest = nil
}

// bytes returns the next n bytes without copying them, or nil if there are fewer.
func (r *reader) bytes(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.fail(errShort)
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) skip(n uint32) { r.bytes(n) }

// count returns n if that many items, of a byte or more each, can follow. Otherwise it
// fails and returns 0, so that a false count allocates nothing.
func (r *reader) count(n uint32) int {
	if uint64(n) > uint64(len(r.rest)) {
		r.fail(errShort)
		return 0
	}
	return int(n)
}

// zeros stands in for a number that is missing.
var zeros [8]byte

// number returns the size bytes of a number.
func (r *reader) number(size uint32) []byte {
	if field := r.bytes(size); field != nil {
		return field
	}
	return zeros[:size]
}

func (r *reader) byte() byte     { return r.number(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.number(2)) }
func (r *reader) uint32() uint32 { return binary.BigEndian.Uint32(r.number(4)) }
func (r *reader) uint64() uint64 { return binary.BigEndian.Uint64(r.number(8)) }

// string returns a copy of the text before the next zero byte.
func (r *reader) string() string {
	text, rest, ended := bytes.Cut(r.rest, []byte{0})
	if !ended {
		r.fail(errShort)
		return ""
	}
	r.rest = rest
	return string(text)
}
