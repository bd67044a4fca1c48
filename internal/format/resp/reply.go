package resp

import (
	"errors"
	"fmt"
	"math"
)

// ErrTooLarge means that a reply was read to its end and thrown away. The next can be read.
var ErrTooLarge = errors.New("the reply is too large")

// noBody is the size of a value that is all in its first line.
const noBody = -1

// Reply appends the next reply, as it is, unless that would make to longer than limit.
func (r *Reader) Reply(to []byte, limit int) ([]byte, error) {
	fits := true
	// A count of the values that are left stands in for recursion, so depth costs nothing.
	for left := int64(1); left > 0; left-- {
		line, size, children, err := r.head()
		if err != nil {
			return nil, err
		}
		left += children

		needed := int64(len(to)+len(line)+2*len(crlf)) + size
		fits = fits && needed <= int64(limit)
		if fits {
			to = append(to, line...)
			to = append(to, crlf...)
		}
		if size == noBody {
			continue
		}

		if fits {
			to, err = r.body(to, int(size))
		} else {
			_, err = r.in.Discard(int(size) + len(crlf))
		}
		if err != nil {
			return nil, err
		}
	}
	if !fits {
		return nil, ErrTooLarge
	}
	return to, nil
}

// Head reads the first line of a reply, which must have no body. An array's elements follow as replies.
// The line is valid until the next read.
func (r *Reader) Head() ([]byte, error) {
	line, size, _, err := r.head()
	if err != nil {
		return nil, err
	}
	if size != noBody {
		return line, ProtocolError(fmt.Sprintf("expected a status or an array, got %.20q", line))
	}
	return line, nil
}

// head returns a value's first line, the size of its body or noBody, and the number of values that belong to it.
func (r *Reader) head() (line []byte, size, children int64, err error) {
	line, err = r.line(cutOverlong)
	if err != nil {
		return nil, 0, 0, err
	}
	size, children, ok := parseHead(line)
	if !ok {
		return nil, 0, 0, ProtocolError(fmt.Sprintf("%.20q begins no reply", line))
	}
	return line, size, children, nil
}

func parseHead(line []byte) (size, children int64, ok bool) {
	if len(line) == 0 {
		return 0, 0, false
	}
	kind := line[0]
	switch kind {
	case '+', '-', ':', '_', ',', '#', '(': // a status, error, integer, null, double, boolean or big number
		return noBody, 0, true
	case '$', '=', '!', '*', '~', '>', '%', '|': // these have a length
	default:
		return 0, 0, false
	}

	n, ok := Number(line[1:])
	switch {
	case !ok || n < -1 || n > math.MaxInt32:
		return 0, 0, false
	case n == -1: // the null of version 2
		return noBody, 0, true
	case kind == '*' || kind == '~' || kind == '>': // an array, a set or a push
		return noBody, n, true
	case kind == '%': // a map
		return noBody, 2 * n, true
	case kind == '|': // attributes, and then the value that they describe
		return noBody, 2*n + 1, true
	default: // a string or a long error
		return n, 0, true
	}
}
