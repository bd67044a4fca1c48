package ring

import (
	"math"
	"slices"
)

// Move is a range with its owners in two rings.
type Move struct {
	Range
	From, To string
}

// Overlay cuts all positions into the ranges that have one owner in each ring,
// in order. It is empty if either ring is.
func Overlay(from, to *Ring) []Move {
	if len(from.starts) == 0 || len(to.starts) == 0 {
		return nil
	}
	var moves []Move
	for i, j, first := 0, 0, uint32(0); ; {
		last := min(from.last(i), to.last(j))
		moves = append(moves, Move{Range{first, last}, from.owners[i], to.owners[j]})
		if last == math.MaxUint32 {
			return moves
		}
		if from.last(i) == last {
			i++
		}
		if to.last(j) == last {
			j++
		}
		first = last + 1
	}
}

// Moved returns the ranges whose owner differs between two rings, in order.
func Moved(from, to *Ring) []Move {
	return slices.DeleteFunc(Overlay(from, to), func(m Move) bool { return m.From == m.To })
}
