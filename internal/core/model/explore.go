// Package model checks small models of Stoker's protocols by trying every interleaving of their steps.
//
// Package familykeys models the keys that Postgres backs, and package plainkeys those that exist only
// in Redis. Package flushes has a flush and its scrub, and package parking a shard that stalls.
// Each can leave one of its rules out, and the search must then find a way to a wrong read.
// That shows that the model is fine enough to see the race, and that the rule is needed.
package model

import (
	"fmt"
	"slices"
)

// System is a state machine. A Step says in words how one State leads to the next.
type System[State comparable, Step fmt.Stringer] interface {
	// Next calls visit for each step that is possible in a state.
	Next(from State, visit func(State, Step))
	// Wrong reports whether a state breaks the promise.
	Wrong(State) bool
}

// Result is what a search found.
type Result struct {
	States int
	// Schedule is a shortest way to a wrong state. It is empty if there is no such state.
	Schedule []string
}

// Explore visits every state that first can lead to, breadth first, and stops at a wrong one.
func Explore[State comparable, Step fmt.Stringer](system System[State, Step], first State) Result {
	states := []State{first}
	parents := []int32{0}
	seen := map[State]struct{}{first: {}}

	var current int32
	enqueue := func(next State, _ Step) {
		if _, known := seen[next]; !known {
			seen[next] = struct{}{}
			states = append(states, next)
			parents = append(parents, current)
		}
	}
	for int(current) < len(states) && !system.Wrong(states[current]) {
		system.Next(states[current], enqueue)
		current++
	}

	result := Result{States: len(states)}
	if int(current) == len(states) {
		return result
	}
	for at := current; at > 0; at = parents[at] {
		result.Schedule = append(result.Schedule, stepBetween(system, states[parents[at]], states[at]))
	}
	slices.Reverse(result.Schedule)
	return result
}

// stepBetween finds a step again. Keeping one for each of millions of states would take too much memory.
func stepBetween[State comparable, Step fmt.Stringer](system System[State, Step], from, to State) (words string) {
	system.Next(from, func(next State, step Step) {
		if next == to {
			words = step.String()
		}
	})
	return words
}
