package family

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"
)

// Type is the Postgres type that a key part is compared as.
type Type string

// The types that can be part of a key.
const (
	Int2 Type = "int2"
	Int4 Type = "int4"
	Int8 Type = "int8"
	Text Type = "text"
	UUID Type = "uuid"
)

// spelling says how values of one type are written in keys.
type spelling struct {
	// canonical maps every accepted spelling of a value, Postgres's among them, to one.
	canonical func(string) (string, error)
	// alphabet has the bytes of all accepted spellings; empty means any.
	alphabet string
}

var spellings = map[Type]spelling{
	Int2: integer(16),
	Int4: integer(32),
	Int8: integer(64),
	Text: {canonical: canonicalText},
	UUID: {canonicalUUID, "0123456789abcdefABCDEF-"},
}

// TypeOf returns the key type for a built-in Postgres type, if it has one.
func TypeOf(typname string) (Type, bool) {
	if typname == "varchar" {
		return Text, true
	}
	_, ok := spellings[Type(typname)]
	return Type(typname), ok
}

// Integer reports whether t is one of the integer types, which share a spelling.
func (t Type) Integer() bool { return t == Int2 || t == Int4 || t == Int8 }

func integer(bits int) spelling {
	return spelling{alphabet: "0123456789+-", canonical: func(s string) (string, error) {
		n, err := strconv.ParseInt(s, 10, bits)
		if errors.Is(err, strconv.ErrRange) {
			return "", fmt.Errorf("%w for a %d-bit integer", ErrOutOfBounds, bits)
		}
		if err != nil {
			return "", errors.New("it must be an integer")
		}
		if s[0] >= '1' && s[0] <= '9' {
			return s, nil
		}
		return strconv.FormatInt(n, 10), nil
	}}
}

func canonicalText(s string) (string, error) {
	if !utf8.ValidString(s) || strings.IndexByte(s, 0) >= 0 {
		return "", errors.New("it must be UTF-8 text without NUL")
	}
	return s, nil
}

func canonicalUUID(s string) (string, error) {
	id, err := uuid.Parse(s)
	if err != nil || len(s) > 36 {
		return "", errors.New("it must be a UUID")
	}
	return id.String(), nil
}
