package family

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"
)

// Type is how the values of a key part are spelled and compared.
type Type string

// The types that can be part of a key. Most have the name that Postgres gives them.
const (
	Int2        Type = "int2"
	Int4        Type = "int4"
	Int8        Type = "int8"
	Numeric     Type = "numeric"
	Bool        Type = "bool"
	Text        Type = "text"
	Char        Type = "bpchar"
	UUID        Type = "uuid"
	Date        Type = "date"
	Timestamp   Type = "timestamp"
	TimestampTZ Type = "timestamptz"
	Enum        Type = "enum"
	// Citext is in a database whose lower() folds all of Unicode, and CitextASCII in one that folds only ASCII.
	Citext      Type = "citext"
	CitextASCII Type = "citext_ascii"
)

// spelling says how values of one type are written in keys.
type spelling struct {
	// canonical maps every accepted spelling of a value, Postgres's among them, to one.
	canonical func(string) (string, error)
	// alphabet has the bytes of all accepted spellings; empty means any.
	alphabet string
}

const timeAlphabet = "0123456789-+:. TZinfty"

var spellings = map[Type]spelling{
	Int2:        integer(16),
	Int4:        integer(32),
	Int8:        integer(64),
	Numeric:     {canonicalNumeric, "0123456789+-.NaInfity"},
	Bool:        {canonicalBool, "truefalsTRUEFALS"},
	Text:        text(func(s string) string { return s }),
	Enum:        text(func(s string) string { return s }),
	Char:        text(func(s string) string { return strings.TrimRight(s, " ") }),
	Citext:      text(strings.ToLower),
	CitextASCII: text(lowerASCII),
	UUID:        {canonicalUUID, "0123456789abcdefABCDEF-"},
	Date:        instant(time.DateOnly, time.DateOnly),
	Timestamp:   instant("2006-01-02T15:04:05.999999", "2006-01-02T15:04:05"),
	TimestampTZ: instant("2006-01-02T15:04:05.999999Z", "2006-01-02T15:04:05Z07:00", "2006-01-02T15:04:05Z07"),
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

func text(fold func(string) string) spelling {
	return spelling{canonical: func(s string) (string, error) {
		if !utf8.ValidString(s) || strings.IndexByte(s, 0) >= 0 {
			return "", errors.New("it must be UTF-8 text without NUL")
		}
		return fold(s), nil
	}}
}

func lowerASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII {
			return r
		}
		return unicode.ToLower(r)
	}, s)
}

func canonicalUUID(s string) (string, error) {
	id, err := uuid.Parse(s)
	if err != nil || len(s) > 36 {
		return "", errors.New("it must be a UUID")
	}
	return id.String(), nil
}

func canonicalBool(s string) (string, error) {
	switch lowerASCII(s) {
	case "t", "true":
		return "true", nil
	case "f", "false":
		return "false", nil
	}
	return "", errors.New("it must be true or false")
}

var decimal = regexp.MustCompile(`^(?:\+|(-))?0*([0-9]*)(?:\.([0-9]*?)0*)?$`)

// canonicalNumeric drops the zeros that do not change a number: Postgres finds 1.50 equal to 1.5.
func canonicalNumeric(s string) (string, error) {
	if s == "NaN" || s == "Infinity" || s == "-Infinity" {
		return s, nil
	}
	m := decimal.FindStringSubmatch(s)
	if m == nil || !strings.ContainsAny(s, "0123456789") {
		return "", errors.New("it must be a decimal number, without an exponent")
	}
	switch sign, whole, fraction := m[1], m[2], m[3]; {
	case whole == "" && fraction == "":
		return "0", nil
	case fraction == "":
		return sign + whole, nil
	case whole == "":
		return sign + "0." + fraction, nil
	default:
		return sign + whole + "." + fraction, nil
	}
}

// instant spells dates and times by the layout out, in UTC.
func instant(out string, in ...string) spelling {
	outside := fmt.Errorf("%w: the year must be from 1 to 9999", ErrOutOfBounds)
	return spelling{alphabet: timeAlphabet, canonical: func(s string) (string, error) {
		if s == "infinity" || s == "-infinity" {
			return s, nil
		}
		if strings.HasSuffix(s, " BC") || strings.IndexByte(s, '-') > 4 {
			return "", outside
		}
		for _, layout := range in {
			t, err := time.Parse(layout, strings.Replace(s, " ", "T", 1))
			if err != nil || t.Nanosecond()%1000 != 0 || strings.Contains(s, ",") {
				continue
			}
			if t = t.UTC(); t.Year() < 1 || t.Year() > 9999 {
				return "", outside
			}
			return t.Format(out), nil
		}
		return "", fmt.Errorf("it must be written like %s", time.Date(2024, 12, 31, 23, 59, 59, 0, time.UTC).Format(out))
	}}
}
