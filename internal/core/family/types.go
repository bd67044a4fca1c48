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
	Numeric:     {canonical: canonicalNumeric, alphabet: "0123456789+-.NaInfity"},
	Bool:        {canonical: canonicalBool, alphabet: "truefalsTRUEFALS"},
	Text:        text(func(s string) string { return s }),
	Enum:        text(func(s string) string { return s }),
	Char:        text(func(s string) string { return strings.TrimRight(s, " ") }),
	Citext:      text(strings.ToLower),
	CitextASCII: text(lowerASCII),
	UUID:        {canonical: canonicalUUID, alphabet: "0123456789abcdefABCDEF-"},
	Date:        instant(time.DateOnly, time.DateOnly),
	Timestamp:   instant("2006-01-02T15:04:05.999999", "2006-01-02T15:04:05"),
	TimestampTZ: instant("2006-01-02T15:04:05.999999Z", "2006-01-02T15:04:05Z07:00", "2006-01-02T15:04:05Z07"),
}

// TypeOf returns the key type for a built-in Postgres type, if it has one.
func TypeOf(typname string) (Type, bool) {
	if typname == "varchar" {
		return Text, true
	}
	return Type(typname), Type(typname).known()
}

// known reports whether this release can spell t.
func (t Type) known() bool {
	_, ok := spellings[t]
	return ok
}

// Integer reports whether t is one of the integer types, which share a spelling.
func (t Type) Integer() bool { return t == Int2 || t == Int4 || t == Int8 }

// integer spells integers of a size in decimal, with no plus sign and no leading zeros.
func integer(bits int) spelling {
	canonical := func(value string) (string, error) {
		n, err := strconv.ParseInt(value, 10, bits)
		if errors.Is(err, strconv.ErrRange) {
			return "", fmt.Errorf("%w for a %d-bit integer", ErrOutOfBounds, bits)
		}
		if err != nil {
			return "", errors.New("it must be an integer")
		}

		// The usual value is spelled right already, and needs no allocation.
		if value[0] >= '1' && value[0] <= '9' {
			return value, nil
		}
		return strconv.FormatInt(n, 10), nil
	}
	return spelling{canonical: canonical, alphabet: "0123456789+-"}
}

// text accepts what Postgres can store as text. fold gives one spelling to the values that Postgres finds equal.
func text(fold func(string) string) spelling {
	return spelling{canonical: func(value string) (string, error) {
		if !utf8.ValidString(value) || strings.IndexByte(value, 0) >= 0 {
			return "", errors.New("it must be UTF-8 text without NUL")
		}
		return fold(value), nil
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
	if err != nil || len(s) > 36 { // the longer forms, with braces or "urn:uuid:", are outside the alphabet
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

// decimal captures a minus sign, the whole part without leading zeros, and the fraction without trailing ones.
var decimal = regexp.MustCompile(`^(?:\+|(-))?0*([0-9]*)(?:\.([0-9]*?)0*)?$`)

// canonicalNumeric drops the zeros that do not change a number: Postgres finds 1.50 equal to 1.5.
func canonicalNumeric(value string) (string, error) {
	if value == "NaN" || value == "Infinity" || value == "-Infinity" {
		return value, nil
	}
	match := decimal.FindStringSubmatch(value)
	if match == nil || !strings.ContainsAny(value, "0123456789") {
		return "", errors.New("it must be a decimal number, without an exponent")
	}

	sign := match[1]
	whole := match[2]
	fraction := match[3]
	switch {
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

var errYear = fmt.Errorf("%w: the year must be from 1 to 9999", ErrOutOfBounds)

// instant accepts dates or times in some layouts, and spells them by the layout out, in UTC.
func instant(out string, accepted ...string) spelling {
	canonical := func(value string) (string, error) {
		if value == "infinity" || value == "-infinity" {
			return value, nil
		}
		// Postgres writes such years, though Go cannot parse them.
		longYear := strings.IndexByte(value, '-') > 4
		if longYear || strings.HasSuffix(value, " BC") {
			return "", errYear
		}

		parsed, ok := parseInstant(value, accepted)
		if !ok {
			example := time.Date(2024, 12, 31, 23, 59, 59, 0, time.UTC)
			return "", fmt.Errorf("it must be written like %s", example.Format(out))
		}
		if parsed.Year() < 1 || parsed.Year() > 9999 {
			return "", errYear
		}
		return parsed.Format(out), nil
	}
	return spelling{canonical: canonical, alphabet: timeAlphabet}
}

// parseInstant reads value by the first layout that fits, and returns it in UTC. It refuses two things
// that Go would take and Postgres never writes: a decimal comma, and fractions of a microsecond.
func parseInstant(value string, layouts []string) (time.Time, bool) {
	if strings.Contains(value, ",") {
		return time.Time{}, false
	}
	value = strings.Replace(value, " ", "T", 1)
	for _, layout := range layouts {
		parsed, err := time.Parse(layout, value)
		if err == nil && parsed.Nanosecond()%1000 == 0 {
			return parsed.UTC(), true
		}
	}
	return time.Time{}, false
}
