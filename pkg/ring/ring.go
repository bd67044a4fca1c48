// Package ring places keys on shards. It does no I/O, and a Ring never changes:
// Add, Remove and Rebalance return a new one, and Moved tells what differs.
//
// A key's position is the 32-bit MurmurHash3 of the key, or of its hash tag, unless
// the ring was imported. A ring is a table that gives each range of positions to one member.
//
// In the source, read ring.go first. change.go makes one ring from another, by the
// placements of balanced.go and vnodes.go, and index.go looks keys up.
package ring

import (
	"fmt"
	"math"
	"slices"
)

// Placement is a way to deal ranges to members.
type Placement string

const (
	// Balanced deals 65,536 equal cells. Each member holds its share to within
	// two cells, which is within 1% for any share of 1/327 or more.
	Balanced Placement = "balanced"
	// VNodes is classic consistent hashing with 150 points per unit of weight.
	// The ring depends on the members alone, not on the order of changes.
	VNodes Placement = "vnodes"
	// Imported keeps a table that was dealt elsewhere. A joining member takes the ranges that VNodes would give it.
	Imported Placement = "imported"
)

// Range is the positions from First to Last, both included.
type Range struct {
	First, Last uint32
}

// Share is the fraction of all positions that r covers.
func (r Range) Share() float64 { return (float64(r.Last-r.First) + 1) / (1 << 32) }

// Span is a range and its owner.
type Span struct {
	Range
	Owner string
}

// Ring maps every position to a member. It is safe for concurrent use.
type Ring struct {
	hashing   Hashing
	together  []string // in order
	placement Placement
	members   []Member // by id
	starts    []uint32 // ascending from 0; empty only if members is
	owners    []string // owners[i] holds the range that begins at starts[i]
	index     []uint32 // index[b] is the range that has position b<<shift
	shift     uint8
}

// New returns a ring of the given members, which may be none.
func New(p Placement, members ...Member) (*Ring, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	return (&Ring{hashing: usual, placement: p}).Add(members...)
}

// FromSpans returns the ring that has exactly this table. The spans must cover
// all positions in order. A member may own nothing.
func FromSpans(p Placement, members []Member, spans []Span) (*Ring, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	members, err := sortedMembers(members)
	if err != nil {
		return nil, err
	}

	built := &Ring{hashing: usual, placement: p, members: members}
	if err := built.setTable(spans); err != nil {
		return nil, err
	}
	return built.indexed(), nil
}

// setTable checks spans and makes them the table of r, while r is being built.
func (r *Ring) setTable(spans []Span) error {
	var next uint64 // the first position that has no owner yet
	for _, s := range spans {
		switch {
		case uint64(s.First) != next || s.Last < s.First:
			return fmt.Errorf("ring: the range %d-%d should begin at %d and ascend", s.First, s.Last, next)
		case !r.Has(s.Owner):
			return fmt.Errorf("ring: the range %d-%d belongs to %q, which is not a member", s.First, s.Last, s.Owner)
		case r.placement == Balanced && s.First%cellSize != 0:
			return fmt.Errorf("ring: the range %d-%d is off the grid of a balanced ring", s.First, s.Last)
		}
		r.extend(s.First, s.Owner)
		next = uint64(s.Last) + 1
	}

	if len(r.members) > 0 && next != 1<<32 {
		return fmt.Errorf("ring: positions from %d on have no owner", next)
	}
	return nil
}

// Hashing returns how r gives keys their positions.
func (r *Ring) Hashing() Hashing { return r.hashing }

// Position returns the position of key under this ring's hash function and tag.
func (r *Ring) Position(key string) uint32 { return r.hashing.position(r.Tag(key)) }

// Tag returns the part of key that this ring hashes.
func (r *Ring) Tag(key string) string {
	if prefix := r.TogetherPrefix(key); prefix != "" {
		return prefix
	}
	return r.hashing.tag(key)
}

// Placement returns how the ring deals its ranges.
func (r *Ring) Placement() Placement { return r.placement }

// Members returns the members, ordered by id.
func (r *Ring) Members() []Member { return slices.Clone(r.members) }

// Has reports whether id is a member.
func (r *Ring) Has(id string) bool {
	_, found := findMember(r.members, id)
	return found
}

// Spans returns the table in order of position.
func (r *Ring) Spans() []Span {
	spans := make([]Span, len(r.starts))
	for i, owner := range r.owners {
		spans[i] = Span{Range: r.rangeAt(i), Owner: owner}
	}
	return spans
}

func (r *Ring) rangeAt(i int) Range { return Range{First: r.starts[i], Last: r.last(i)} }

// last returns the last position of range i.
func (r *Ring) last(i int) uint32 {
	if i+1 == len(r.starts) {
		return math.MaxUint32
	}
	return r.starts[i+1] - 1
}

// extend gives the positions from first on to owner, while r is being built.
// Neighbouring ranges of one owner become one.
func (r *Ring) extend(first uint32, owner string) {
	if n := len(r.owners); n == 0 || r.owners[n-1] != owner {
		r.starts = append(r.starts, first)
		r.owners = append(r.owners, owner)
	}
}

func (p Placement) check() error {
	if p != Balanced && p != VNodes && p != Imported {
		return fmt.Errorf("ring: unknown placement %q: use %q or %q", p, Balanced, VNodes)
	}
	return nil
}
