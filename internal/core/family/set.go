package family

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// ErrNoFamily is the error for a key that fits no family's pattern.
var ErrNoFamily = errors.New("no family")

// Set is the families of one version of the configuration. The zero Set is empty.
type Set struct {
	all      []*Family
	byName   map[string]*Family
	byPrefix map[string][]*Family
	lengths  []int // of the prefixes, longest first
}

// NewSet indexes families, which must have distinct names and must not be Ambiguous.
func NewSet(families []*Family) Set {
	s := Set{all: families, byName: map[string]*Family{}, byPrefix: map[string][]*Family{}}
	for _, f := range families {
		prefix := f.Pattern.Prefix()
		s.byName[f.Name], s.byPrefix[prefix] = f, append(s.byPrefix[prefix], f)
		s.lengths = append(s.lengths, len(prefix))
	}
	slices.SortFunc(s.lengths, func(a, b int) int { return cmp.Compare(b, a) })
	s.lengths = slices.Compact(s.lengths)
	return s
}

// MarshalJSON writes the families as an array.
func (s Set) MarshalJSON() ([]byte, error) { return json.Marshal(s.all) }

// UnmarshalJSON reads what MarshalJSON wrote.
func (s *Set) UnmarshalJSON(data []byte) error {
	var families []*Family
	if err := json.Unmarshal(data, &families); err != nil {
		return err
	}
	for _, f := range families {
		for _, t := range f.Types {
			if _, known := spellings[t]; !known {
				return fmt.Errorf("family %s has a key of type %s, which this release does not know: upgrade Stoker", f.Name, t)
			}
		}
	}
	*s = NewSet(families)
	return nil
}

// All returns the families in the file's order. The caller must not change them.
func (s Set) All() []*Family { return s.all }

// Named returns the family with this name, or nil.
func (s Set) Named(name string) *Family { return s.byName[name] }

// Resolve returns the family that claims key, and the one spelling of key. The
// longest literal prefix among the patterns that fit wins.
func (s Set) Resolve(key string) (*Family, string, error) {
	f, canonical, err := s.resolve(key)
	if f == nil && err == nil {
		err = fmt.Errorf("%w has a pattern that fits %.100q: add one to stoker.yaml and run `admin apply`", ErrNoFamily, key)
	}
	return f, canonical, err
}

// Of is Resolve with no reasons. The family is nil for a plain key, which no row can have.
func (s Set) Of(key string) (*Family, string) {
	f, canonical, _ := s.resolve(key)
	return f, canonical
}

func (s Set) resolve(key string) (*Family, string, error) {
	f, canonical, err := s.claim(key)
	if f != nil && canonical != key {
		if g, _, _ := s.claim(canonical); g != f {
			return nil, "", fmt.Errorf("%w: %.100q stands for %.100q, which is not a key of family %s", ErrBadKey, key, canonical, f.Name)
		}
	}
	return f, canonical, err
}

func (s Set) claim(key string) (*Family, string, error) {
	if err := checkKey(key); err != nil {
		return nil, "", err
	}
	var (
		parts   [maxParts]string
		spelled [128]byte
	)
	for _, n := range s.lengths {
		if n > len(key) {
			continue
		}
		var refusal error
		for _, f := range s.byPrefix[key[:n]] {
			if _, fits := f.Pattern.split(parts[:0], key); !fits {
				continue
			}
			values, err := f.appendValues(parts[:0], key)
			if err != nil {
				refusal = cmp.Or(refusal, err)
				continue
			}
			if canonical := f.Pattern.appendKey(spelled[:0], values); string(canonical) != key {
				return f, string(canonical), nil
			}
			return f, key, nil
		}
		if refusal != nil {
			return nil, "", refusal
		}
	}
	return nil, "", nil
}

// Keeps reports whether s has a family with the name and the keys of old.
func (s Set) Keeps(old *Family) bool {
	f := s.Named(old.Name)
	return f != nil && f.Pattern.text == old.Pattern.text && slices.Equal(f.Types, old.Types)
}

// Changed returns the families whose cached keys cannot be kept when next
// replaces s. A family whose meaning changed is there in both its versions.
func (s Set) Changed(next Set) []*Family {
	var changed, gone []*Family
	for _, old := range s.all {
		if !next.Keeps(old) {
			gone = append(gone, old)
		}
	}
	for _, f := range next.all {
		// A family also inherits the keys that a longer pattern no longer claims.
		inherits := slices.ContainsFunc(gone, func(old *Family) bool {
			return strings.HasPrefix(old.Pattern.Prefix(), f.Pattern.Prefix()) && overlap(f, old)
		})
		if old := s.Named(f.Name); old == nil || !old.sameMeaning(f) || inherits {
			changed = append(changed, f)
		}
	}
	return append(changed, gone...)
}
