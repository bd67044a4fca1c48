// Package ring places keys on shards. It does no I/O, and a Ring never changes:
// Add, Remove and Rebalance return a new one, and Moved tells what differs.
//
// A key's position is the 32-bit MurmurHash3 of the key, or of its hash tag, unless
// the ring was imported. A ring is a table that gives each range of positions to one member.
package ring

import (
	"cmp"
	"errors"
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

const (
	maxWeight      = 100
	maxTotalWeight = 8192 // leaves every member at least 8 cells
)

// Member is a shard and its weight, from 1 to 100.
type Member struct {
	ID     string `json:"id"`
	Weight int    `json:"weight"`
}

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
	r := &Ring{hashing: usual, placement: p, members: members}
	var next uint64
	for _, s := range spans {
		switch {
		case uint64(s.First) != next || s.Last < s.First:
			return nil, fmt.Errorf("ring: the range %d-%d should begin at %d and ascend", s.First, s.Last, next)
		case !r.Has(s.Owner):
			return nil, fmt.Errorf("ring: the range %d-%d belongs to %q, which is not a member", s.First, s.Last, s.Owner)
		case p == Balanced && s.First%cellSize != 0:
			return nil, fmt.Errorf("ring: the range %d-%d is off the grid of a balanced ring", s.First, s.Last)
		}
		r.extend(s.First, s.Owner)
		next = uint64(s.Last) + 1
	}
	if len(members) > 0 && next != 1<<32 {
		return nil, fmt.Errorf("ring: positions from %d on have no owner", next)
	}
	return r.indexed(), nil
}

// Add returns a ring in which the new members have taken their share. No range
// moves between the present members of a ring that is in balance.
func (r *Ring) Add(joining ...Member) (*Ring, error) {
	members, err := sortedMembers(slices.Concat(r.members, joining))
	if err != nil {
		return nil, err
	}
	if r.placement == Imported && len(r.members) > 0 {
		return r.overlaid(members, func(m Move) bool { return !r.Has(m.To) }), nil
	}
	if r.placement != Balanced {
		return r.adopt(placeVNodes(members, Position)), nil
	}
	d := newDeal(r, members)
	d.admit(joining)
	return r.adopt(d.ring()), nil
}

// adopt gives a ring that is being built the hashing of r.
func (r *Ring) adopt(next *Ring) *Ring {
	next.hashing = r.hashing
	return next.indexed()
}

// overlaid returns r with the ranges that moves picks dealt as VNodes deals them among members.
func (r *Ring) overlaid(members []Member, moves func(Move) bool) *Ring {
	next := &Ring{hashing: r.hashing, placement: r.placement, members: members}
	for _, m := range Overlay(r, placeVNodes(members, Position)) {
		if moves(m) {
			next.extend(m.First, m.To)
		} else {
			next.extend(m.First, m.From)
		}
	}
	return next.indexed()
}

// WithHashing returns r's table under another hashing.
func (r *Ring) WithHashing(h Hashing) (*Ring, error) {
	if err := h.check(); err != nil {
		return nil, err
	}
	next := *r
	next.hashing = h
	return &next, nil
}

// Hashing returns how r gives keys their positions.
func (r *Ring) Hashing() Hashing { return r.hashing }

// Remove returns a ring without the given members. Only their ranges move.
func (r *Ring) Remove(ids ...string) (*Ring, error) {
	for _, id := range ids {
		if !r.Has(id) {
			return nil, fmt.Errorf("ring: %q is not a member", id)
		}
	}
	members := slices.DeleteFunc(r.Members(), func(m Member) bool { return slices.Contains(ids, m.ID) })
	if len(members) == 0 {
		return nil, errors.New("ring: the last member cannot be removed")
	}
	if r.placement == Balanced {
		return r.adopt(newDeal(r, members).ring()), nil
	}
	return r.overlaid(members, func(m Move) bool { return slices.Contains(ids, m.From) }), nil
}

// Rebalance returns a ring of the same members that is in balance under p. It
// moves nothing if r already is.
func (r *Ring) Rebalance(p Placement) (*Ring, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	if p != Balanced {
		return r.adopt(placeVNodes(r.members, Position)), nil
	}
	d := newDeal(r, r.members)
	d.level()
	return r.adopt(d.ring()), nil
}

// Owner returns the id of the member that holds key, or "" in an empty ring.
func (r *Ring) Owner(key string) string {
	if r.hashing.Hash == Murmur3 && r.hashing.Tag == "{}" && len(r.index) > 0 && !hasBrace(key) { // the usual case, with no further calls
		position := sum32(bytesOf(key))
		if bucket := position >> (r.shift & 31); r.index[bucket] == r.index[bucket+1] {
			return r.owners[r.index[bucket]]
		}
		return r.OwnerAt(position)
	}
	return r.OwnerAt(r.Position(key))
}

// Position returns the position of key under this ring's hash function and tag.
func (r *Ring) Position(key string) uint32 { return r.hashing.position(key) }

// Tag returns the part of key that this ring hashes.
func (r *Ring) Tag(key string) string { return r.hashing.tag(key) }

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
	for i, first := range r.starts {
		spans[i] = Span{Range{first, r.last(i)}, r.owners[i]}
	}
	return spans
}

func (r *Ring) last(i int) uint32 {
	if i+1 == len(r.starts) {
		return math.MaxUint32
	}
	return r.starts[i+1] - 1
}

// extend gives the positions from first on to owner, while r is being built.
func (r *Ring) extend(first uint32, owner string) {
	if n := len(r.owners); n == 0 || r.owners[n-1] != owner {
		r.starts, r.owners = append(r.starts, first), append(r.owners, owner)
	}
}

func (p Placement) check() error {
	if p != Balanced && p != VNodes && p != Imported {
		return fmt.Errorf("ring: unknown placement %q: use %q or %q", p, Balanced, VNodes)
	}
	return nil
}

func findMember(members []Member, id string) (int, bool) {
	return slices.BinarySearchFunc(members, id, func(m Member, id string) int { return cmp.Compare(m.ID, id) })
}

func sortedMembers(members []Member) ([]Member, error) {
	members = slices.SortedFunc(slices.Values(members), func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	total := 0
	for i, m := range members {
		switch {
		case m.ID == "":
			return nil, errors.New("ring: a member needs an id")
		case m.Weight < 1 || m.Weight > maxWeight:
			return nil, fmt.Errorf("ring: %q has weight %d: use 1 to %d", m.ID, m.Weight, maxWeight)
		case i > 0 && members[i-1].ID == m.ID:
			return nil, fmt.Errorf("ring: %q is already a member", m.ID)
		}
		total += m.Weight
	}
	if total > maxTotalWeight {
		return nil, fmt.Errorf("ring: the weights add up to %d: keep the sum at or below %d", total, maxTotalWeight)
	}
	return members, nil
}
