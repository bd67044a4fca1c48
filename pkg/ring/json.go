package ring

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"math/bits"
)

const maxShift = 31

// versionFor returns the format in which a ring is stored. Format 2 adds the modulus, which a reader of format 1 would overlook.
func versionFor(h Hashing) int {
	if h.Modulus != 0 {
		return 2
	}
	return 1
}

// stored is a ring as JSON has it.
type stored struct {
	Version   int       `json:"version"`
	Hash      Hash      `json:"hash"`
	HashTag   string    `json:"hash_tag"`
	Modulus   uint32    `json:"modulus,omitempty"`
	Together  []string  `json:"together,omitempty"`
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
	out := stored{
		Version:   versionFor(r.hashing),
		Hash:      r.hashing.Hash,
		HashTag:   r.hashing.Tag,
		Modulus:   r.hashing.Modulus,
		Together:  r.together,
		Placement: r.placement,
		Members:   r.members,
		Shift:     maxShift,
		Table:     []byte{}, // nil would be written as null
	}
	// The low bits that are zero in every start are left out.
	for _, first := range r.starts {
		out.Shift = min(out.Shift, uint8(bits.TrailingZeros32(first)))
	}

	var previous uint32
	for i, first := range r.starts {
		owner, _ := findMember(r.members, r.owners[i])
		out.Table = binary.AppendUvarint(out.Table, uint64(first-previous)>>out.Shift)
		out.Table = binary.AppendUvarint(out.Table, uint64(owner))
		previous = first
	}
	return json.Marshal(out)
}

// UnmarshalJSON reads what MarshalJSON wrote. Use it on a zero Ring only.
func (r *Ring) UnmarshalJSON(data []byte) error {
	var in stored
	if err := json.Unmarshal(data, &in); err != nil {
		return fmt.Errorf("ring: %w", err)
	}
	hashing := Hashing{Hash: in.Hash, Tag: in.HashTag, Modulus: in.Modulus}
	if in.Version != versionFor(hashing) || hashing.check() != nil {
		return fmt.Errorf("ring: format %d with hash %q and tag %q is unknown to this version: upgrade Stoker",
			in.Version, in.Hash, in.HashTag)
	}

	spans, err := in.spans()
	if err != nil {
		return err
	}
	parsed, err := FromSpans(in.Placement, in.Members, spans)
	if err != nil {
		return err
	}
	parsed, err = parsed.WithTogether(in.Together...)
	if err != nil {
		return err
	}
	*r = *parsed
	r.hashing = hashing
	return nil
}

// spans decodes the table. Each span reaches to the last position until the next one cuts it short.
func (s stored) spans() ([]Span, error) {
	var (
		spans []Span
		first uint64
	)
	table := bytes.NewReader(s.Table)
	for table.Len() > 0 {
		step, stepErr := binary.ReadUvarint(table)
		owner, ownerErr := binary.ReadUvarint(table)
		first += step << s.Shift

		complete := stepErr == nil && ownerErr == nil
		inBounds := s.Shift <= maxShift && max(step, first) <= math.MaxUint32 && owner < uint64(len(s.Members))
		ascends := step > 0 || len(spans) == 0
		if !complete || !inBounds || !ascends {
			return nil, fmt.Errorf("ring: range %d of the table is damaged", len(spans))
		}

		if len(spans) > 0 {
			spans[len(spans)-1].Last = uint32(first) - 1
		}
		spans = append(spans, Span{Range: Range{First: uint32(first), Last: math.MaxUint32}, Owner: s.Members[owner].ID})
	}
	return spans, nil
}
