package family

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
)

// MaxKeys bounds one read, fill or invalidation.
const MaxKeys = 10_000

// maxKeyBytes bounds a key. A row whose key would be longer cannot be read through the cache.
const maxKeyBytes = 4096

var (
	// ErrBadKey is the error for a key that cannot be read.
	ErrBadKey = errors.New("bad key")
	// ErrOutOfBounds comes with ErrBadKey for a key that is well spelled, but that no reader can ask for.
	ErrOutOfBounds = errors.New("out of bounds")
)

// Key spells the key whose parts have these values, in any accepted spelling.
func (f *Family) Key(values ...string) (string, error) {
	if len(values) != len(f.Types) {
		return "", fmt.Errorf("%w: %s has %d parts, not %d", ErrBadKey, f.Pattern, len(f.Types), len(values))
	}

	var buffer [maxParts]string
	canonical := append(buffer[:0], values...)
	if err := f.canonicalize(canonical); err != nil {
		return "", err
	}

	key := string(f.Pattern.appendKey(make([]byte, 0, 64), canonical))
	return key, checkKey(key)
}

// TypeList returns the types of the parts, comma-separated.
func (f *Family) TypeList() string {
	names := make([]string, len(f.Types))
	for i, t := range f.Types {
		names[i] = string(t)
	}
	return strings.Join(names, ",")
}

// Matcher returns a test for whether a key matches a family that had this pattern and TypeList.
// If this release cannot read the list, every key that fits the pattern passes.
func (p Pattern) Matcher(typeList string) func(key string) bool {
	former := &Family{Pattern: p}
	for name := range strings.SplitSeq(typeList, ",") {
		if !Type(name).known() {
			return p.Fits
		}
		former.Types = append(former.Types, Type(name))
	}
	if len(former.Types) != len(p.parts) {
		return p.Fits
	}

	return func(key string) bool {
		_, err := former.Values(key)
		return err == nil
	}
}

// Values returns the values of key's parts, in their one spelling. key may be a copy.
func (f *Family) Values(key string) ([]string, error) { return f.valuesInto(nil, Original(key)) }

// valuesInto is Values with an empty buffer to fill, which lets a lookup avoid an allocation.
func (f *Family) valuesInto(buffer []string, key string) ([]string, error) {
	values, fits := f.Pattern.split(buffer, key)
	if !fits {
		return nil, fmt.Errorf("%w: %.100q does not fit %s", ErrBadKey, key, f.Pattern)
	}

	for i, part := range values {
		decoded, err := f.Pattern.decode(part)
		if err != nil {
			return nil, f.badPart(i, part, err)
		}
		values[i] = decoded
	}
	err := f.canonicalize(values)
	return values, err
}

// canonicalize replaces each value by its one spelling.
func (f *Family) canonicalize(values []string) error {
	for i, value := range values {
		canonical, err := spellings[f.Types[i]].canonical(value)
		if err != nil {
			return f.badPart(i, value, err)
		}
		values[i] = canonical
	}
	return nil
}

func (f *Family) badPart(i int, value string, why error) error {
	return fmt.Errorf("%w: <%s> of %s is %.100q: %w", ErrBadKey, f.Pattern.parts[i], f.Pattern, value, why)
}

// checkKey refuses a key that no family may have, whatever its pattern.
func checkKey(key string) error {
	switch {
	case key == "" || len(key) > maxKeyBytes:
		return fmt.Errorf("%w: %w: it has %d bytes, and must have 1 to %d", ErrBadKey, ErrOutOfBounds, len(key), maxKeyBytes)
	case strings.HasPrefix(key, topology.OwnPrefix):
		return fmt.Errorf("%w: %w: keys that begin with %q are Stoker's own", ErrBadKey, ErrOutOfBounds, topology.OwnPrefix)
	case isReserved(key):
		return fmt.Errorf("%w: %w: %.100q is a name for Stoker's copies and groups", ErrBadKey, ErrOutOfBounds, key)
	}
	return nil
}
