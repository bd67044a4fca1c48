package resp

import (
	"bytes"
	"fmt"
)

// Limits bounds one request.
type Limits struct{ Args, Bytes int }

// Request is one command.
type Request struct {
	// Raw is the command as an array of bulk strings, however it was written. A server that is sent Raw
	// therefore reads just the Args that were read here.
	Raw []byte
	// Args are slices of Raw. There is at least one.
	Args [][]byte
}

// span is where an argument lies in a request whose buffer may still move.
type span struct{ start, end int }

// NewRequest returns the request that has these arguments.
func NewRequest[T string | []byte](args ...T) Request {
	// With room for every header, Raw never moves from under the Args.
	const framingBytes = 16
	size := framingBytes
	for _, arg := range args {
		size += len(arg) + framingBytes
	}

	r := Request{Raw: Array(make([]byte, 0, size), len(args)), Args: make([][]byte, len(args))}
	for i, arg := range args {
		r.Raw = Bulk(r.Raw, arg)
		end := len(r.Raw) - len(crlf)
		r.Args[i] = r.Raw[end-len(arg) : end : end]
	}
	return r
}

// Request reads the next command, as an array or as a typed line. It passes over empty ones, as Redis does.
func (r *Reader) Request(limits Limits) (Request, error) {
	for {
		line, err := r.line(refuseOverlong)
		if err != nil {
			return Request{}, err
		}
		if len(line) == 0 || line[0] != '*' {
			words, err := splitInline(line)
			if err != nil {
				return Request{}, err
			}
			if len(words) == 0 {
				continue
			}
			return inline(words, limits)
		}

		count, ok := Number(line[1:])
		switch {
		case !ok:
			return Request{}, ProtocolError("invalid multibulk length")
		case count > int64(limits.Args):
			return Request{}, tooManyArgs(limits)
		case count > 0:
			return r.array(int(count), limits)
		}
	}
}

// inline returns the request that was typed as these words.
func inline(words [][]byte, limits Limits) (Request, error) {
	if len(words) > limits.Args {
		return Request{}, tooManyArgs(limits)
	}
	request := NewRequest(words...)
	if len(request.Raw) > limits.Bytes {
		return Request{}, tooLarge(limits)
	}
	return request, nil
}

// array reads the count bulk strings of a request.
func (r *Reader) array(count int, limits Limits) (Request, error) {
	raw := Array(r.scratch[:0], count)
	spans := r.spans[:0]
	for range count {
		size, err := r.bulkSize()
		if err != nil {
			return Request{}, err
		}
		raw = header(raw, '$', size)
		if size > int64(limits.Bytes-len(raw)-len(crlf)) {
			return Request{}, tooLarge(limits)
		}
		spans = append(spans, span{start: len(raw), end: len(raw) + int(size)})
		raw, err = r.body(raw, int(size))
		if err != nil {
			return Request{}, err
		}
	}

	// A small buffer stays for the next request. A big one goes with this request, and is not copied.
	if cap(raw) <= bufferBytes {
		r.scratch = raw
		r.spans = spans
		raw = bytes.Clone(raw)
	}
	args := make([][]byte, count)
	for i, arg := range spans {
		args[i] = raw[arg.start:arg.end:arg.end]
	}
	return Request{Raw: raw, Args: args}, nil
}

// bulkSize reads the line before an argument.
func (r *Reader) bulkSize() (int64, error) {
	line, err := r.line(refuseOverlong)
	if err != nil {
		return 0, err
	}
	if len(line) == 0 || line[0] != '$' {
		return 0, ProtocolError(fmt.Sprintf("expected '$', got %.1q", line))
	}
	size, ok := Number(line[1:])
	if !ok || size < 0 {
		return 0, ProtocolError("invalid bulk length")
	}
	return size, nil
}

func tooManyArgs(limits Limits) error {
	return ProtocolError(fmt.Sprintf("a request may have at most %d arguments", limits.Args))
}

func tooLarge(limits Limits) error {
	return ProtocolError(fmt.Sprintf("a request may have at most %d bytes", limits.Bytes))
}
