package family

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	maxParts        = 8
	maxPatternBytes = 256
	// possibleSeparators is the space and all ASCII punctuation but "%", "<" and ">".
	possibleSeparators = " !\"#$&'()*+,-./:;=?@[\\]^_`{|}~"
)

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
	pattern := Pattern{text: text}
	if err := pattern.cut(); err != nil {
		return Pattern{}, err
	}

	isControl := func(r rune) bool { return r < ' ' }
	switch {
	case text == "" || len(text) > maxPatternBytes || strings.ContainsFunc(text, isControl):
		return Pattern{}, fmt.Errorf("it must have 1 to %d bytes and no control character", maxPatternBytes)
	case len(pattern.parts) > maxParts:
		return Pattern{}, fmt.Errorf("it has %d parts: use at most %d", len(pattern.parts), maxParts)
	case strings.HasPrefix(text, topology.OwnPrefix):
		return Pattern{}, fmt.Errorf("keys that begin with %q are Stoker's own: choose another prefix", topology.OwnPrefix)
	}
	return pattern, nil
}

var errBrackets = errors.New("its angle brackets must each enclose a column's name, as in event:<id>")

// cut divides the pattern's text into literals and parts.
func (p *Pattern) cut() error {
	rest := p.text
	for {
		literal, afterOpen, opened := strings.Cut(rest, "<")
		if strings.Contains(literal, ">") {
			return errBrackets
		}
		p.literals = append(p.literals, literal)
		if !opened {
			return nil
		}

		name, afterClose, closed := strings.Cut(afterOpen, ">")
		if !closed || name == "" || strings.Contains(name, "<") {
			return errBrackets
		}
		if err := p.addPart(name, literal); err != nil {
			return err
		}
		rest = afterClose
	}
}

// addPart adds a part that comes after a literal. Between two parts that literal must
// begin with a separator, or a key would not tell where the first part ends.
func (p *Pattern) addPart(name, literal string) error {
	if slices.Contains(p.parts, name) {
		return fmt.Errorf("it has <%s> twice: use each column once", name)
	}
	if len(p.parts) > 0 {
		if literal == "" || strings.IndexByte(possibleSeparators, literal[0]) < 0 {
			previous := p.parts[len(p.parts)-1]
			return fmt.Errorf(`<%s> must be followed by a separator such as ":", not by a letter, a digit, "%%" or another part`, previous)
		}
		p.separators += literal[:1]
	}
	p.parts = append(p.parts, name)
	return nil
}

// String returns the pattern as it was written.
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

// split appends the parts of key, still encoded, to parts. It reports whether key fits the pattern.
func (p Pattern) split(parts []string, key string) ([]string, bool) {
	rest, ok := strings.CutPrefix(key, p.literals[0])
	if !ok || len(p.parts) == 0 {
		return parts, ok && rest == ""
	}
	rest, ok = strings.CutSuffix(rest, p.literals[len(p.parts)])
	if !ok {
		return nil, false
	}

	// No part has a separator in it, so each one ends at the next separator.
	for _, literal := range p.literals[1:len(p.parts)] {
		end := strings.IndexAny(rest, p.separators)
		if end < 0 || !strings.HasPrefix(rest[end:], literal) {
			return nil, false
		}
		parts = append(parts, rest[:end])
		rest = rest[end+len(literal):]
	}
	return append(parts, rest), !strings.ContainsAny(rest, p.separators)
}

// decode undoes the percent-encoding of a part. A pattern with a single part has none.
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
			c := value[j]
			encoded := p.separators != "" && (c == '%' || strings.IndexByte(p.separators, c) >= 0)
			if encoded {
				key = append(key, '%', hex[c>>4], hex[c&15])
			} else {
				key = append(key, c)
			}
		}
		key = append(key, p.literals[i+1]...)
	}
	return key
}
