package ring

import (
	"fmt"
	"slices"
	"strings"
)

// The bounds on the prefixes that a ring keeps together.
const (
	MaxTogether      = 64
	MaxTogetherBytes = 256
)

// WithTogether returns r's table, in which all keys that begin with one of prefixes have one position.
// A prefix counts before a hash tag. None may be empty, or begin with another.
func (r *Ring) WithTogether(prefixes ...string) (*Ring, error) {
	sorted := slices.Sorted(slices.Values(prefixes))
	if len(sorted) > MaxTogether {
		return nil, fmt.Errorf("ring: %d prefixes are too many to keep together: use at most %d", len(sorted), MaxTogether)
	}
	for i, prefix := range sorted {
		if prefix == "" || len(prefix) > MaxTogetherBytes {
			return nil, fmt.Errorf("ring: the prefix %.40q must have from 1 to %d bytes", prefix, MaxTogetherBytes)
		}
		if i > 0 && strings.HasPrefix(prefix, sorted[i-1]) {
			return nil, fmt.Errorf("ring: the prefix %q is covered by %q: leave it out", prefix, sorted[i-1])
		}
	}
	next := *r
	next.together = sorted
	return &next, nil
}

// Together returns the prefixes that r keeps together, in order.
func (r *Ring) Together() []string { return slices.Clone(r.together) }

// TogetherPrefix returns the one of those that key begins with, or "".
func (r *Ring) TogetherPrefix(key string) string {
	for _, prefix := range r.together {
		if strings.HasPrefix(key, prefix) {
			return prefix
		}
	}
	return ""
}
