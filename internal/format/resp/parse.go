package resp

import "bytes"

// The functions here take apart replies that Reader.Reply has read, and so has found whole.

// Cut returns the first of some replies, and those that follow it.
func Cut(replies []byte) (first, rest []byte) {
	rest = replies
	for left := int64(1); left > 0; left-- {
		var line []byte
		line, rest, _ = bytes.Cut(rest, []byte(crlf))
		size, children, _ := parseHead(line)
		left += children
		if size != noBody {
			rest = rest[int(size)+len(crlf):]
		}
	}
	end := len(replies) - len(rest)
	return replies[:end:end], rest
}

// Elements returns the values of an array, a set or a push, or the keys and values of a map. Any other reply has none.
func Elements(reply []byte) [][]byte {
	line, rest, _ := bytes.Cut(reply, []byte(crlf))
	_, children, _ := parseHead(line)
	elements := make([][]byte, children)
	for i := range elements {
		elements[i], rest = Cut(rest)
	}
	return elements
}

// WithElements returns an array or a map with other elements, as many as it had.
func WithElements(reply []byte, elements [][]byte) []byte {
	line, _, _ := bytes.Cut(reply, []byte(crlf))
	return bytes.Join(append([][]byte{line, []byte(crlf)}, elements...), nil)
}

// Text returns a string, a status or the digits of an integer. It is nil for a null.
func Text(reply []byte) []byte {
	if IsNull(reply) {
		return nil
	}
	line, body, _ := bytes.Cut(reply, []byte(crlf))
	if size, _, _ := parseHead(line); size != noBody {
		return body[:size]
	}
	return line[1:]
}

// IsNull reports whether a reply is the absence of a string or of an array, in either version.
func IsNull(reply []byte) bool {
	return string(reply) == "_\r\n" || string(reply) == "$-1\r\n" || string(reply) == "*-1\r\n"
}

// IsPush reports whether a server has sent a value unasked.
func IsPush(reply []byte) bool { return reply[0] == '>' }
