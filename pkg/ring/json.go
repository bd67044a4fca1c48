package ring

import (
	"encoding/json"
	"fmt"
	"math"
)

const formatVersion = 1

// stored is format 1. Owners are indexes into Members.
type stored struct {
	Version   int       `json:"version"`
	Hash      Hash      `json:"hash"`
	HashTag   string    `json:"hash_tag"`
	Placement Placement `json:"placement"`
	Members   []Member  `json:"members"`
	Starts    []uint32  `json:"starts"`
	Owners    []int     `json:"owners"`
}

// MarshalJSON writes the whole table, so a stored ring does not depend on the
// code that dealt it.
func (r *Ring) MarshalJSON() ([]byte, error) {
	s := stored{formatVersion, r.hashing.Hash, r.hashing.Tag, r.placement, r.members, r.starts, make([]int, len(r.owners))}
	for i, id := range r.owners {
		s.Owners[i], _ = findMember(r.members, id)
	}
	return json.Marshal(s)
}

// UnmarshalJSON reads what MarshalJSON wrote. Use it on a zero Ring only.
func (r *Ring) UnmarshalJSON(data []byte) error {
	var s stored
	if err := json.Unmarshal(data, &s); err != nil {
		return fmt.Errorf("ring: %w", err)
	}
	hashing := Hashing{s.Hash, s.HashTag}
	if s.Version != formatVersion || hashing.check() != nil {
		return fmt.Errorf("ring: format %d with hash %q and tag %q is unknown to this version: upgrade Stoker", s.Version, s.Hash, s.HashTag)
	}
	if len(s.Starts) != len(s.Owners) {
		return fmt.Errorf("ring: %d ranges have %d owners", len(s.Starts), len(s.Owners))
	}
	spans := make([]Span, len(s.Starts))
	for i, owner := range s.Owners {
		if owner < 0 || owner >= len(s.Members) {
			return fmt.Errorf("ring: range %d belongs to member %d of %d", i, owner, len(s.Members))
		}
		spans[i] = Span{Range{s.Starts[i], math.MaxUint32}, s.Members[owner].ID}
		if i > 0 {
			spans[i-1].Last = s.Starts[i] - 1
		}
	}
	parsed, err := FromSpans(s.Placement, s.Members, spans)
	if err == nil {
		*r = *parsed
		r.hashing = hashing
	}
	return err
}
