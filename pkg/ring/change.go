package ring

import (
	"errors"
	"fmt"
	"slices"
)

// Add returns a ring in which the new members have taken their share. No range
// moves between the present members of a ring that is in balance.
func (r *Ring) Add(joining ...Member) (*Ring, error) {
	members, err := sortedMembers(slices.Concat(r.members, joining))
	if err != nil {
		return nil, err
	}

	switch {
	case r.placement == Balanced:
		next := newDeal(r, members)
		next.admit(joining)
		return r.succeededBy(next.ring()), nil
	case r.placement == Imported && len(r.members) > 0:
		toNewMember := func(m Move) bool { return !r.Has(m.To) }
		return r.partlyVNodes(members, toNewMember), nil
	default:
		return r.succeededBy(placeVNodes(members, Position)), nil
	}
}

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
		return r.succeededBy(newDeal(r, members).ring()), nil
	}
	fromLeaver := func(m Move) bool { return slices.Contains(ids, m.From) }
	return r.partlyVNodes(members, fromLeaver), nil
}

// Rebalance returns a ring of the same members that is in balance under p. It
// moves nothing if r already is.
func (r *Ring) Rebalance(p Placement) (*Ring, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	if p != Balanced {
		return r.succeededBy(placeVNodes(r.members, Position)), nil
	}

	next := newDeal(r, r.members)
	next.level()
	return r.succeededBy(next.ring()), nil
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

// succeededBy ends the building of next, which takes over the hashing of r.
func (r *Ring) succeededBy(next *Ring) *Ring {
	next.hashing = r.hashing
	next.together = r.together
	return next.indexed()
}

// partlyVNodes compares r with the ring that VNodes would deal to members, and makes only the moves that wanted picks.
func (r *Ring) partlyVNodes(members []Member, wanted func(Move) bool) *Ring {
	next := &Ring{placement: r.placement, members: members}
	for _, m := range Overlay(r, placeVNodes(members, Position)) {
		if wanted(m) {
			next.extend(m.First, m.To)
		} else {
			next.extend(m.First, m.From)
		}
	}
	return r.succeededBy(next)
}
