package family

import (
	"fmt"
	"hash/crc32"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

// Copies and groups have names of their own in Redis. Those are a stored format. They do not begin with
// topology.OwnPrefix, since clears, sweeps and moves must treat them as they do keys.
//
//	stoker#copy2:headline:7    a copy of a key, or of a group; copy 0 is the name itself
//	stoker#group:catalogue:7   the group of a family's keys that share some parts
//	stoker#group:search        all keys of a family whose group has no part
//	stoker#group:search#17     one of the hashes that those are dealt over
const (
	copyPrefix  = topology.NamePrefix + "copy"
	groupPrefix = topology.NamePrefix + "group:"
)

const (
	// MaxCopies bounds the copies of a key.
	MaxCopies = 16
	// dealtHashes is how many hashes hold a group that has no part.
	dealtHashes = 256
)

// No name has a hash tag, so each has a position of its own.
var (
	copyEscaper = strings.NewReplacer("%", "%25", "{", "%7B")
	partEscaper = strings.NewReplacer("%", "%25", "{", "%7B", ":", "%3A")
)

// Group says that a change tells only some parts of the keys that it makes stale. The keys that
// share those parts are the members of a group. They are the fields of one hash, and are cleared together.
type Group struct {
	// Parts has the place of each shared part in the pattern, in order.
	Parts []int `json:"parts"`
}

// BoundParts returns the places of the parts that f's rules give.
func (f *Family) BoundParts() []int {
	if f.Group != nil {
		return f.Group.Parts
	}
	all := make([]int, len(f.Types))
	for i := range all {
		all[i] = i
	}
	return all
}

// BoundNames returns the names of BoundParts.
func (f *Family) BoundNames() []string {
	var names []string
	for _, part := range f.BoundParts() {
		names = append(names, f.Pattern.parts[part])
	}
	return names
}

// Bound returns the name of the key, or of the group, whose BoundParts have these values.
func (f *Family) Bound(values ...string) (string, error) {
	if f.Group == nil {
		return f.Key(values...)
	}
	if len(values) != len(f.Group.Parts) {
		return "", fmt.Errorf("%w: a group of family %s takes a value for each of %q, and got %d",
			ErrBadKey, f.Name, f.BoundNames(), len(values))
	}

	all := make([]string, len(f.Types))
	for i, part := range f.Group.Parts {
		canonical, err := spellings[f.Types[part]].canonical(values[i])
		if err != nil {
			return "", f.badPart(part, values[i], err)
		}
		if len(canonical) > maxKeyBytes {
			return "", f.badPart(part, canonical, ErrOutOfBounds)
		}
		all[part] = canonical
	}
	return f.groupName(all), nil
}

// groupName takes a value for every part.
func (f *Family) groupName(values []string) string {
	name := groupPrefix + f.Name
	for _, part := range f.Group.Parts {
		name += ":" + partEscaper.Replace(values[part])
	}
	return name
}

// groupValues is the reverse of groupName. The parts that the group lacks are empty.
func (f *Family) groupValues(name string) ([]string, error) {
	escaped := strings.Split(strings.TrimPrefix(name, groupPrefix), ":")[1:]
	if f.Group == nil || len(escaped) != len(f.Group.Parts) {
		return nil, fmt.Errorf("%w: %.100q is no group of family %s", ErrBadKey, name, f.Name)
	}
	values := make([]string, len(f.Types))
	for i, part := range f.Group.Parts {
		value, err := url.PathUnescape(escaped[i])
		if err != nil {
			return nil, f.badPart(part, escaped[i], err)
		}
		values[part] = value
	}
	return values, nil
}

// GroupOf returns the name of a key's group, or "" if it has none.
func (f *Family) GroupOf(key string) string {
	if f.Group == nil {
		return ""
	}
	var buffer [maxParts]string
	values, err := f.valuesInto(buffer[:0], Original(key))
	if err != nil {
		return ""
	}
	return f.groupName(values)
}

// IsGroup reports whether a name is that of a group, or of a copy of one.
func IsGroup(name string) bool { return strings.HasPrefix(Original(name), groupPrefix) }

// Place returns the Redis key that holds a key or a copy: the hash of its group, or the name itself.
func (f *Family) Place(name string) string {
	if f.Group == nil || IsGroup(name) {
		return name
	}
	number, key := cutCopy(name)
	hash := f.GroupOf(key)
	if len(f.Group.Parts) == 0 {
		hash = dealtHash(hash, int(crc32.ChecksumIEEE([]byte(key))%dealtHashes))
	}
	return CopyOf(hash, number)
}

func dealtHash(group string, number int) string { return group + "#" + strconv.Itoa(number) }

// Places returns every Redis key that the clear of a key or a group must remove.
func (f *Family) Places(name string) []string {
	name = Original(name)
	originals := []string{f.Place(name)}
	if name == groupPrefix+f.Name {
		originals = make([]string, dealtHashes)
		for i := range originals {
			originals[i] = dealtHash(name, i)
		}
	}

	var places []string
	for _, original := range originals {
		// Rule every-copy: a clear takes every copy. Without it: a row changes; its key is cleared, and Sync
		// returns; a read picks another copy, and finds the old value.
		places = append(places, f.AllCopies(original)...)
	}
	return places
}

// AllCopies returns a name, and then its other copies.
func (f *Family) AllCopies(name string) []string {
	copies := []string{name}
	for number := 1; number < f.Copies; number++ {
		copies = append(copies, CopyOf(name, number))
	}
	return copies
}

// CopyOf returns the name of one copy of a key.
func CopyOf(name string, number int) string {
	if number == 0 {
		return name
	}
	return copyPrefix + strconv.Itoa(number) + ":" + copyEscaper.Replace(name)
}

// Original returns the name that a copy is of, and any other name as it is.
func Original(name string) string {
	_, original := cutCopy(name)
	return original
}

// cutCopy is the reverse of CopyOf.
func cutCopy(name string) (number int, original string) {
	rest, isCopy := strings.CutPrefix(name, copyPrefix)
	if !isCopy {
		return 0, name
	}
	digits, escaped, _ := strings.Cut(rest, ":")
	number, numberErr := strconv.Atoi(digits)
	original, escapeErr := url.PathUnescape(escaped)
	if numberErr != nil || escapeErr != nil || number < 1 {
		return 0, name
	}
	return number, original
}

// isReserved reports whether a name is kept for copies and groups.
func isReserved(name string) bool {
	return strings.HasPrefix(name, topology.NamePrefix) && (strings.HasPrefix(name, copyPrefix) || strings.HasPrefix(name, groupPrefix))
}

// resolveReserved is resolve for such a name. A copy or a group is its family's even if the family has no such
// copy or group any more, so that a flush finds it. A copy that no clear would take stands for its original.
func (s Set) resolveReserved(name string) (*Family, string, error) {
	number, original := cutCopy(name)
	var owner *Family
	if rest, isGroup := strings.CutPrefix(original, groupPrefix); isGroup {
		end := strings.IndexAny(rest+":", ":#")
		owner = s.Named(rest[:end])
	} else if !isReserved(original) {
		owner, original, _ = s.resolve(original)
	}

	switch {
	case owner == nil:
		return nil, "", checkKey(name)
	case number >= owner.Copies:
		return owner, original, nil
	}
	return owner, CopyOf(original, number), nil
}

// Place is Family.Place for any key.
func (s *Set) Place(name string) string {
	if !s.hasGroups {
		return name
	}
	if f, _ := s.Of(name); f != nil {
		return f.Place(name)
	}
	return name
}

// Places is Family.Places for any keys. The caller must not change the result.
func (s *Set) Places(names []string) []string {
	if !s.hasGroups && !s.hasCopies {
		return names
	}
	var places []string
	for _, name := range names {
		if f, _ := s.Of(name); f != nil {
			places = append(places, f.Places(name)...)
		} else {
			places = append(places, name)
		}
	}
	slices.Sort(places)
	return slices.Compact(places)
}

// CommonPrefix returns how all of f's Redis keys begin.
func (f *Family) CommonPrefix() string {
	if f.Group != nil || f.Copies > 1 {
		return ""
	}
	return f.Pattern.Prefix()
}
