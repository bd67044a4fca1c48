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

	var (
		moves []Move
		i, j  int // the ranges of from and to in which first lies
		first uint32
	)
	for {
		last := min(from.last(i), to.last(j))
		moves = append(moves, Move{Range: Range{First: first, Last: last}, From: from.owners[i], To: to.owners[j]})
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
