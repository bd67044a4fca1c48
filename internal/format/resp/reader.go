// Package resp reads and writes Redis's wire protocol, versions 2 and 3, within bounds.
//
// Read request.go first, for what a client sends. Replies are passed on as bytes (reply.go), or made by the
// functions in write.go, which append to a buffer.
package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
)

const (
	bufferBytes = 16 << 10
	// maxLine bounds an inline command, and any line of a reply.
	maxLine = 64 << 10
	// growBytes is how far memory may run ahead of the bytes that have arrived.
	growBytes = 64 << 10

	crlf = "\r\n"
)

// ProtocolError is input that cannot be read, or is past a limit. Nothing after it can be read either.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Reader reads requests or replies from a stream.
type Reader struct {
	in *bufio.Reader
	// A request is put together in these, so that a small one is allocated once and at its final size.
	scratch []byte
	spans   []span
}

// NewReader returns a Reader that calls in only when it has used up what it has read.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(in, bufferBytes)} }

// body appends size bytes and the CRLF after them. It takes memory as they arrive, since size may be a lie.
func (r *Reader) body(to []byte, size int) ([]byte, error) {
	left := size + len(crlf)
	for left > 0 {
		start := len(to)
		step := min(left, max(growBytes, start))
		to = slices.Grow(to, step)[:start+step]
		if _, err := io.ReadFull(r.in, to[start:]); err != nil {
			return nil, err
		}
		left -= step
	}
	if !bytes.HasSuffix(to, []byte(crlf)) {
		return nil, ProtocolError("a bulk string is longer than it says")
	}
	return to, nil
}

// overlong says what becomes of a line beyond maxLine.
type overlong int

const (
	refuseOverlong overlong = iota
	// cutOverlong is for replies, since a script can make an error of any length.
	cutOverlong
)

// line returns a line without its end. It is valid until the next read.
func (r *Reader) line(policy overlong) ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		line, err = r.finishLine(bytes.Clone(line), policy)
	}
	if err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

// finishLine appends the rest of a line that has filled the buffer, with its LF.
func (r *Reader) finishLine(line []byte, policy overlong) ([]byte, error) {
	for {
		full := len(line) >= maxLine
		if full && policy == refuseOverlong {
			return nil, ProtocolError(fmt.Sprintf("a line may have at most %d bytes", maxLine))
		}
		more, err := r.in.ReadSlice('\n')
		if !full {
			line = append(line, more...)
		} else if err == nil {
			line = append(line, '\n')
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line, err
		}
	}
}

// Number reads an integer as Redis spells one: with no plus sign and no leading zero.
func Number(text []byte) (int64, bool) {
	if len(text) == 1 { // as most counts are
		digit := text[0] - '0'
		return int64(digit), digit <= 9
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return n, false
	}
	digits := bytes.TrimPrefix(text, []byte("-"))
	return n, text[0] != '+' && digits[0] != '0'
}
