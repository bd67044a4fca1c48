package ring

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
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

// findMember returns the index of id in members, which must be ordered by id.
func findMember(members []Member, id string) (int, bool) {
	return slices.BinarySearchFunc(members, id, func(m Member, id string) int { return cmp.Compare(m.ID, id) })
}

// sortedMembers checks members, and returns a copy that is ordered by id.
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
