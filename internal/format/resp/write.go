package resp

import (
	"fmt"
	"strconv"
	"strings"
)

// Version is the protocol's version on one connection, 2 or 3. Its methods write what the two spell differently.
type Version int

// OK is the usual status.
const OK = "+OK\r\n"

// header appends a line that has a kind and a number.
func header(to []byte, kind byte, n int64) []byte {
	return append(strconv.AppendInt(append(to, kind), n, 10), "\r\n"...)
}

// Array appends the head of an array of n values.
func Array(to []byte, n int) []byte { return header(to, '*', int64(n)) }

// Int appends an integer.
func Int(to []byte, n int64) []byte { return header(to, ':', n) }

// Bulk appends a bulk string.
func Bulk[T string | []byte](to []byte, text T) []byte {
	return append(append(header(to, '$', int64(len(text))), text...), "\r\n"...)
}

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

// Error returns an error reply, which is one line whatever args hold. format begins with its code.
func Error(format string, args ...any) []byte {
	return []byte("-" + oneLine.Replace(fmt.Sprintf(format, args...)) + "\r\n")
}

// IsError reports whether a reply, which must not be empty, is an error as Error writes one.
func IsError(reply []byte) bool { return reply[0] == '-' }

// Null appends the absence of a string.
func (v Version) Null(to []byte) []byte {
	if v == 3 {
		return append(to, "_\r\n"...)
	}
	return append(to, "$-1\r\n"...)
}

// Map appends the head of n pairs.
func (v Version) Map(to []byte, n int) []byte {
	if v == 3 {
		return header(to, '%', int64(n))
	}
	return Array(to, 2*n)
}

// Set appends the head of a set of n values.
func (v Version) Set(to []byte, n int) []byte {
	if v == 3 {
		return header(to, '~', int64(n))
	}
	return Array(to, n)
}

// NullArray appends the absence of an array.
func (v Version) NullArray(to []byte) []byte {
	if v == 3 {
		return v.Null(to)
	}
	return append(to, "*-1\r\n"...)
}

// Push appends the head of n values that a client of version 3 gets unasked.
func Push(to []byte, n int) []byte { return header(to, '>', int64(n)) }

// Strings appends an array of bulk strings.
func Strings(to []byte, texts []string) []byte {
	to = Array(to, len(texts))
	for _, text := range texts {
		to = Bulk(to, text)
	}
	return to
}

// Bool appends 1 or 0, as Redis answers a question.
func Bool(to []byte, yes bool) []byte {
	if yes {
		return Int(to, 1)
	}
	return Int(to, 0)
}
