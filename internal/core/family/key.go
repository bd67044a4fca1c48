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

// Claims returns a test for the keys of a family that had this pattern and TypeList. If that cannot be read, every key that fits passes.
func (p Pattern) Claims(typeList string) func(key string) bool {
	f := &Family{Pattern: p}
	for name := range strings.SplitSeq(typeList, ",") {
		if _, known := spellings[Type(name)]; !known {
			return p.Fits
		}
		f.Types = append(f.Types, Type(name))
	}
	if len(f.Types) != len(p.parts) {
		return p.Fits
	}
	return func(key string) bool {
		_, err := f.Values(key)
		return err == nil
	}
}

// Values returns the values of key's parts, in their one spelling.
func (f *Family) Values(key string) ([]string, error) { return f.appendValues(nil, key) }

func (f *Family) appendValues(values []string, key string) ([]string, error) {
	values, ok := f.Pattern.split(values, key)
	if !ok {
		return nil, fmt.Errorf("%w: %.100q does not fit %s", ErrBadKey, key, f.Pattern)
	}
	for i, part := range values {
		var err error
		if values[i], err = f.Pattern.decode(part); err != nil {
			return nil, f.badPart(i, part, err)
		}
	}
	return values, f.canonicalize(values)
}

func (f *Family) canonicalize(values []string) error {
	for i, value := range values {
		var err error
		if values[i], err = spellings[f.Types[i]].canonical(value); err != nil {
			return f.badPart(i, value, err)
		}
	}
	return nil
}

func (f *Family) badPart(i int, value string, why error) error {
	return fmt.Errorf("%w: <%s> of %s is %.100q: %w", ErrBadKey, f.Pattern.parts[i], f.Pattern, value, why)
}

func checkKey(key string) error {
	switch {
	case key == "" || len(key) > maxKeyBytes:
		return fmt.Errorf("%w: %w: it has %d bytes, and must have 1 to %d", ErrBadKey, ErrOutOfBounds, len(key), maxKeyBytes)
	case strings.HasPrefix(key, topology.OwnPrefix):
		return fmt.Errorf("%w: %w: keys that begin with %q are Stoker's own", ErrBadKey, ErrOutOfBounds, topology.OwnPrefix)
	}
	return nil
}
