package family

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

const maxParts = 8

// Pattern is a key pattern such as "{event:<event_id>}:seat:<seat>".
type Pattern struct {
	text     string
	parts    []string // the names between angle brackets
	literals []string // the text before, between and after them
	// separators has the first byte of each literal that stands between two
	// parts. Within a part, they and "%" are percent-encoded.
	separators string
}

// ParsePattern reads a pattern. Its error names the fix.
func ParsePattern(text string) (Pattern, error) {
	p := Pattern{text: text}
	for rest := text; ; {
		literal, after, more := strings.Cut(rest, "<")
		name, after, closed := strings.Cut(after, ">")
		switch {
		case strings.Contains(literal, ">") || more && (!closed || name == "" || strings.Contains(name, "<")):
			return Pattern{}, errors.New("its angle brackets must each enclose a column's name, as in event:<id>")
		case slices.Contains(p.parts, name):
			return Pattern{}, fmt.Errorf("it has <%s> twice: use each column once", name)
		case more && len(p.parts) > 0:
			if literal == "" || strings.IndexByte(" !\"#$&'()*+,-./:;=?@[\\]^_`{|}~", literal[0]) < 0 {
				return Pattern{}, fmt.Errorf("<%s> must be followed by a separator such as \":\", not by a letter, a digit, \"%%\" or another part", p.parts[len(p.parts)-1])
			}
			p.separators += literal[:1]
		}
		if p.literals = append(p.literals, literal); !more {
			break
		}
		p.parts, rest = append(p.parts, name), after
	}
	switch {
	case text == "" || len(text) > 256 || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }):
		return Pattern{}, errors.New("it must have 1 to 256 bytes and no control character")
	case len(p.parts) > maxParts:
		return Pattern{}, fmt.Errorf("it has %d parts: use at most %d", len(p.parts), maxParts)
	case strings.HasPrefix(text, topology.OwnPrefix):
		return Pattern{}, fmt.Errorf("keys that begin with %q are Stoker's own: choose another prefix", topology.OwnPrefix)
	}
	return p, nil
}

func (p Pattern) String() string { return p.text }

// MarshalText returns the pattern as it was written.
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText is ParsePattern.
func (p *Pattern) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePattern(string(text))
	return err
}

// Parts returns the names of the parts, which the caller must not change.
func (p Pattern) Parts() []string { return p.parts }

// Prefix returns the literal text that every key of the pattern begins with.
func (p Pattern) Prefix() string { return p.literals[0] }

// Fits reports whether key has the pattern's shape, whatever its parts hold.
func (p Pattern) Fits(key string) bool {
	_, ok := p.split(nil, key)
	return ok
}

// split appends the still encoded parts of key to parts.
func (p Pattern) split(parts []string, key string) ([]string, bool) {
	rest, ok := strings.CutPrefix(key, p.literals[0])
	if !ok || len(p.parts) == 0 {
		return parts, ok && rest == ""
	}
	if rest, ok = strings.CutSuffix(rest, p.literals[len(p.parts)]); !ok {
		return nil, false
	}
	for _, literal := range p.literals[1:len(p.parts)] {
		end := strings.IndexAny(rest, p.separators)
		if end < 0 || !strings.HasPrefix(rest[end:], literal) {
			return nil, false
		}
		parts, rest = append(parts, rest[:end]), rest[end+len(literal):]
	}
	return append(parts, rest), !strings.ContainsAny(rest, p.separators)
}

func (p Pattern) decode(part string) (string, error) {
	if p.separators == "" {
		return part, nil
	}
	value, err := url.PathUnescape(part)
	if err != nil {
		return "", errors.New(`"%" must be written as %25`)
	}
	return value, nil
}

// appendKey appends the key that has these values for its parts.
func (p Pattern) appendKey(key []byte, values []string) []byte {
	const hex = "0123456789ABCDEF"
	key = append(key, p.literals[0]...)
	for i, value := range values {
		for j := range len(value) {
			if c := value[j]; p.separators != "" && (c == '%' || strings.IndexByte(p.separators, c) >= 0) {
				key = append(key, '%', hex[c>>4], hex[c&15])
			} else {
				key = append(key, c)
			}
		}
		key = append(key, p.literals[i+1]...)
	}
	return key
}
