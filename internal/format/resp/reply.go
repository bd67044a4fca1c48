package resp

import (
	"errors"
	"fmt"
	"math"
)

// ErrTooLarge means that a reply was read to its end and thrown away. The next can be read.
var ErrTooLarge = errors.New("the reply is too large")

// Reply appends the next reply, as it is, unless that would make to longer than limit.
func (r *Reader) Reply(to []byte, limit int) ([]byte, error) {
	fits := true
	// A count in place of recursion, so depth costs nothing.
	for left := int64(1); left > 0; left-- {
		line, size, children, err := r.head()
		if err != nil {
			return nil, err
		}
		left += children
		if fits = fits && int64(len(to)+len(line)+4)+size <= int64(limit); fits {
			to = append(append(to, line...), "\r\n"...)
		}
		switch {
		case size < 0:
		case fits:
			to, err = r.body(to, int(size))
		default:
			_, err = r.in.Discard(int(size) + 2)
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
	if err == nil && size >= 0 {
		err = ProtocolError(fmt.Sprintf("expected a status or an array, got %.20q", line))
	}
	return line, err
}

// head returns a value's first line, the size of its body or -1, and the number of values that belong to it.
func (r *Reader) head() (line []byte, size, children int64, err error) {
	if line, err = r.line(true); err != nil {
		return nil, 0, 0, err
	}
	if len(line) > 0 {
		switch kind := line[0]; kind {
		case '+', '-', ':', '_', ',', '#', '(':
			return line, -1, 0, nil
		case '$', '=', '!', '*', '~', '%', '|':
			switch n, ok := Number(line[1:]); {
			case !ok || n < -1 || n > math.MaxInt32:
			case n == -1:
				return line, -1, 0, nil
			case kind == '*' || kind == '~':
				return line, -1, n, nil
			case kind == '%':
				return line, -1, 2 * n, nil
			case kind == '|': // attributes, and then the value that they describe
				return line, -1, 2*n + 1, nil
			default:
				return line, n, 0, nil
			}
		}
	}
	return nil, 0, 0, ProtocolError(fmt.Sprintf("%.20q begins no reply", line))
}
