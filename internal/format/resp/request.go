// Package resp reads and writes Redis's wire protocol, versions 2 and 3, within bounds.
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
)

// ProtocolError is input that cannot be read, or is past a limit. Nothing after it can be read either.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Limits bounds one request.
type Limits struct{ Args, Bytes int }

// Request is one command.
type Request struct {
	// Raw is the command as an array of bulk strings, however it was written.
	Raw []byte
	// Args are slices of Raw. There is at least one.
	Args [][]byte
}

// Reader reads requests or replies from a stream.
type Reader struct {
	in      *bufio.Reader
	scratch []byte
	spans   [][2]int
}

// NewReader returns a Reader that calls in only when it has used up what it has read.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(in, bufferBytes)} }

// Request reads the next command. It passes over empty ones, as Redis does.
func (r *Reader) Request(limits Limits) (Request, error) {
	for {
		line, err := r.line(false)
		if err != nil {
			return Request{}, err
		}
		if len(line) == 0 || line[0] != '*' {
			if words, err := splitInline(line); err != nil || len(words) > 0 {
				return inline(words, limits, err)
			}
			continue
		}
		switch count, ok := Number(line[1:]); {
		case !ok:
			return Request{}, ProtocolError("invalid multibulk length")
		case count > int64(limits.Args):
			return Request{}, tooManyArgs(limits)
		case count > 0:
			return r.array(int(count), limits)
		}
	}
}

func tooManyArgs(l Limits) error {
	return ProtocolError(fmt.Sprintf("a request may have at most %d arguments", l.Args))
}

func tooLarge(l Limits) error {
	return ProtocolError(fmt.Sprintf("a request may have at most %d bytes", l.Bytes))
}

func inline(words [][]byte, limits Limits, err error) (Request, error) {
	switch request := NewRequest(words...); {
	case err != nil:
		return Request{}, err
	case len(words) > limits.Args:
		return Request{}, tooManyArgs(limits)
	case len(request.Raw) > limits.Bytes:
		return Request{}, tooLarge(limits)
	default:
		return request, nil
	}
}

func (r *Reader) array(count int, limits Limits) (Request, error) {
	raw, spans := Array(r.scratch[:0], count), r.spans[:0]
	for range count {
		line, err := r.line(false)
		if err != nil {
			return Request{}, err
		}
		if len(line) == 0 || line[0] != '$' {
			return Request{}, ProtocolError(fmt.Sprintf("expected '$', got %.1q", line))
		}
		size, ok := Number(line[1:])
		if !ok || size < 0 {
			return Request{}, ProtocolError("invalid bulk length")
		}
		if raw = header(raw, '$', size); size > int64(limits.Bytes-len(raw)-2) {
			return Request{}, tooLarge(limits)
		}
		spans = append(spans, [2]int{len(raw), len(raw) + int(size)})
		if raw, err = r.body(raw, int(size)); err != nil {
			return Request{}, err
		}
	}
	if cap(raw) <= bufferBytes {
		r.scratch, r.spans, raw = raw, spans, bytes.Clone(raw)
	}
	args := make([][]byte, count)
	for i, s := range spans {
		args[i] = raw[s[0]:s[1]:s[1]]
	}
	return Request{raw, args}, nil
}

// body appends size bytes and the CRLF after them.
func (r *Reader) body(to []byte, size int) ([]byte, error) {
	for left := size + 2; left > 0; {
		n := min(left, max(growBytes, len(to)))
		to = slices.Grow(to, n)[:len(to)+n]
		if _, err := io.ReadFull(r.in, to[len(to)-n:]); err != nil {
			return nil, err
		}
		left -= n
	}
	if !bytes.HasSuffix(to, []byte("\r\n")) {
		return nil, ProtocolError("a bulk string is longer than it says")
	}
	return to, nil
}

// line returns a line without its end. It is valid until the next read. One that is too
// long is an error, unless it may be cut: a script can make an error of any length.
func (r *Reader) line(cut bool) ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		line = bytes.Clone(line)
	}
	for errors.Is(err, bufio.ErrBufferFull) {
		if len(line) >= maxLine && !cut {
			return nil, ProtocolError(fmt.Sprintf("a line may have at most %d bytes", maxLine))
		}
		var more []byte
		if more, err = r.in.ReadSlice('\n'); len(line) < maxLine {
			line = append(line, more...)
		} else if err == nil {
			line = append(line, '\n')
		}
	}
	if err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

// Number reads an integer as Redis spells one: with no plus sign and no leading zero.
func Number(text []byte) (int64, bool) {
	if len(text) == 1 { // as most counts are
		return int64(text[0] - '0'), text[0]-'0' <= 9
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil && text[0] != '+' && bytes.TrimPrefix(text, []byte("-"))[0] != '0'
}

// NewRequest returns the request that has these arguments.
func NewRequest[T string | []byte](args ...T) Request {
	size := 16
	for _, arg := range args {
		size += len(arg) + 16
	}
	r := Request{Array(make([]byte, 0, size), len(args)), make([][]byte, len(args))}
	for i, arg := range args {
		r.Raw = Bulk(r.Raw, arg)
		end := len(r.Raw) - 2
		r.Args[i] = r.Raw[end-len(arg) : end : end]
	}
	return r
}
