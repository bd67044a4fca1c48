package keystate

import "testing"

// The numbers pass between Go and the Lua scripts, which spell them out.
func TestEachStateHasItsNumberAndAnswersAReadOrNot(t *testing.T) {
	for _, test := range []struct {
		state  State
		number int
		known  bool
	}{
		{state: Missing, number: 0, known: false},
		{state: Found, number: 1, known: true},
		{state: Absent, number: 2, known: true},
		{state: Leased, number: 3, known: false},
	} {
		if int(test.state) != test.number {
			t.Errorf("state %d should have the number %d", test.state, test.number)
		}
		if got := (Entry{State: test.state}).Known(); got != test.known {
			t.Errorf("Known is %v in state %d", got, test.state)
		}
	}
}
