package family

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
)

// ErrNoFamily is the error for a key that fits no family's pattern.
var ErrNoFamily = errors.New("no family")

// Set is the families of one version of the configuration. The zero Set is empty.
type Set struct {
	all           []*Family
	byName        map[string]*Family
	byPrefix      map[string][]*Family
	prefixLengths []int // longest first

	hasGroups, hasCopies bool
}

// NewSet indexes families, which must have distinct names and must not be Ambiguous.
func NewSet(families []*Family) Set {
	set := Set{all: families, byName: map[string]*Family{}, byPrefix: map[string][]*Family{}}
	for _, f := range families {
		prefix := f.Pattern.Prefix()
		set.byName[f.Name] = f
		set.byPrefix[prefix] = append(set.byPrefix[prefix], f)
		set.prefixLengths = append(set.prefixLengths, len(prefix))
		set.hasGroups = set.hasGroups || f.Group != nil
		set.hasCopies = set.hasCopies || f.Copies > 1
	}

	slices.SortFunc(set.prefixLengths, func(a, b int) int { return cmp.Compare(b, a) })
	set.prefixLengths = slices.Compact(set.prefixLengths)
	return set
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
			if !t.known() {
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

// Resolve returns the family that matches key, and the one spelling of key. The
// longest literal prefix among the patterns that fit wins. key may be the name of a copy or a group.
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

// NameOf returns the name of a key's family, or "" for a plain key.
func (s Set) NameOf(key string) string {
	if f, _ := s.Of(key); f != nil {
		return f.Name
	}
	return ""
}

// PrefixOf returns the CommonPrefix of a family, and "" if there is no such family.
func (s Set) PrefixOf(name string) string {
	if f := s.Named(name); f != nil {
		return f.CommonPrefix()
	}
	return ""
}

// KeysOnly returns a Set that matches the same keys, and says nothing of their values.
func (s Set) KeysOnly() Set {
	var bare []*Family
	for _, f := range s.all {
		bare = append(bare, &Family{Name: f.Name, Pattern: f.Pattern, Types: f.Types})
	}
	return NewSet(bare)
}

// resolve returns neither a family nor an error for a key that fits no pattern.
func (s Set) resolve(key string) (*Family, string, error) {
	if topology.InOtherDatabase(key) {
		return nil, "", nil
	}
	if isReserved(key) {
		return s.resolveReserved(key)
	}
	f, canonical, err := s.match(key)
	if f == nil || canonical == key {
		return f, canonical, err
	}

	// With the patterns n:<n> and n:7<rest>, the key n:07 stands for n:7, which the other family matches.
	if other, _, _ := s.match(canonical); other != f {
		return nil, "", fmt.Errorf("%w: %.100q stands for %.100q, which is not a key of family %s", ErrBadKey, key, canonical, f.Name)
	}
	return f, canonical, nil
}

// match tries the prefixes of key from the longest down. A key that fits a pattern but has
// a bad value is refused, and does not fall through to a shorter prefix.
func (s Set) match(key string) (*Family, string, error) {
	if err := checkKey(key); err != nil {
		return nil, "", err
	}
	for _, length := range s.prefixLengths {
		if length > len(key) {
			continue
		}
		if f, canonical, err := matchAmong(s.byPrefix[key[:length]], key); f != nil || err != nil {
			return f, canonical, err
		}
	}
	return nil, "", nil
}

// matchAmong returns the first of families that matches key, or else the first one's reason to refuse it.
func matchAmong(families []*Family, key string) (*Family, string, error) {
	// Every read comes through here. These buffers keep a key that is well spelled from allocating.
	var (
		parts   [maxParts]string
		spelled [128]byte
	)

	var refusal error
	for _, candidate := range families {
		if _, fits := candidate.Pattern.split(parts[:0], key); !fits {
			continue
		}
		values, err := candidate.valuesInto(parts[:0], key)
		if err != nil {
			refusal = cmp.Or(refusal, err)
			continue
		}

		canonical := candidate.Pattern.appendKey(spelled[:0], values)
		if string(canonical) == key {
			return candidate, key, nil
		}
		return candidate, string(canonical), nil
	}
	return nil, "", refusal
}
