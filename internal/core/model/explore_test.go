package model

import (
	"slices"
	"testing"
)

type words string

func (w words) String() string { return string(w) }

// counter goes up to 10 by adding one or by doubling, and one number is wrong.
type counter struct{ wrong int }

func (c counter) Wrong(n int) bool { return n == c.wrong }

func (c counter) Next(n int, visit func(int, words)) {
	visit(min(n+1, 10), "add")
	visit(min(2*n, 10), "double")
}

func TestExploreFindsTheShortestSchedule(t *testing.T) {
	got := Explore(counter{wrong: 9}, 2).Schedule
	if want := []string{"double", "double", "add"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestExploreCountsEachStateOnce(t *testing.T) {
	if got := Explore(counter{wrong: 11}, 2); got.States != 9 || got.Schedule != nil {
		t.Errorf("got %+v, want the 9 numbers from 2 to 10 and no schedule", got)
	}
}
