package ring

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"math/bits"
)

const formatVersion = 1

// stored is format 1.
type stored struct {
	Version   int       `json:"version"`
	Hash      Hash      `json:"hash"`
	HashTag   string    `json:"hash_tag"`
	Placement Placement `json:"placement"`
	Members   []Member  `json:"members"`
	// Table has two varints for each range: its start less that of the one before, shifted
	// right by Shift, and its owner's index in Members. It can have 65,536 ranges and more.
	Shift uint8  `json:"shift"`
	Table []byte `json:"table"`
}

// MarshalJSON writes the whole table, so a stored ring does not depend on the
// code that dealt it.
func (r *Ring) MarshalJSON() ([]byte, error) {
	s := stored{formatVersion, r.hashing.Hash, r.hashing.Tag, r.placement, r.members, 31, []byte{}}
	for _, first := range r.starts {
		s.Shift = min(s.Shift, uint8(bits.TrailingZeros32(first)))
	}
	for i, id := range r.owners {
		owner, _ := findMember(r.members, id)
		s.Table = binary.AppendUvarint(binary.AppendUvarint(s.Table, uint64(r.starts[i]-r.starts[max(i-1, 0)])>>s.Shift), uint64(owner))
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
	spans, err := s.spans()
	if err != nil {
		return err
	}
	parsed, err := FromSpans(s.Placement, s.Members, spans)
	if err == nil {
		*r = *parsed
		r.hashing = hashing
	}
	return err
}

func (s stored) spans() (spans []Span, _ error) {
	var first uint64
	for table := bytes.NewReader(s.Table); table.Len() > 0; {
		step, err1 := binary.ReadUvarint(table)
		owner, err2 := binary.ReadUvarint(table)
		if first += step << s.Shift; err1 != nil || err2 != nil || s.Shift > 31 || max(step, first) > math.MaxUint32 || owner >= uint64(len(s.Members)) || step == 0 && len(spans) > 0 {
			return nil, fmt.Errorf("ring: range %d of the table is damaged", len(spans))
		}
		if n := len(spans); n > 0 {
			spans[n-1].Last = uint32(first) - 1
		}
		spans = append(spans, Span{Range{uint32(first), math.MaxUint32}, s.Members[owner].ID})
	}
	return spans, nil
}
