package plainkeys

import (
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
)

func TestWhichJobsMakeOneExchange(t *testing.T) {
	jobOf := func(epoch int64, calls, bytesEach int) *job {
		j := &job{layout: &topology.Layout{Epoch: epoch}}
		for range calls {
			j.calls = append(j.calls, &Call{Request: make([]byte, bytesEach)})
		}
		return j
	}
	small := jobOf(1, 1, 10)

	for _, test := range []struct {
		name  string
		queue []*job
		want  int
	}{
		{name: "none"},
		{name: "all", queue: []*job{small, small, small}, want: 3},
		{name: "up to another epoch", queue: []*job{small, jobOf(2, 1, 10), small}, want: 1},
		{name: "up to enough calls", queue: []*job{small, jobOf(1, 1023, 1), small}, want: 2},
		{name: "a big job goes whole", queue: []*job{jobOf(1, 2, 1<<20), small}, want: 1},
	} {
		if got := jobsForOneExchange(test.queue); got != test.want {
			t.Errorf("%s: %d jobs go together, want %d", test.name, got, test.want)
		}
	}
}

func TestOnlyACallThatHasNotRunIsRedirected(t *testing.T) {
	moved := []byte("-MOVED 7 b:1\r\n")
	for _, test := range []struct {
		name     string
		call     Call
		redirect string
		asking   bool
	}{
		{name: "a read", call: Call{Effect: Reads, Reply: moved}, redirect: "b:1"},
		{name: "a delete", call: Call{Effect: Deletes, Reply: []byte("-ASK 7 c:1\r\n")}, redirect: "c:1", asking: true},
		{name: "a write that was refused", call: Call{Effect: Writes, Reply: moved, Refused: true}, redirect: "b:1"},
		{name: "a script's own error", call: Call{Effect: Writes, Reply: moved}},
		{name: "another error", call: Call{Effect: Reads, Reply: []byte("-ERR no\r\n")}},
	} {
		c := &test.call
		if c.wasRedirected() {
			c.takeUpRedirect()
		}
		if c.redirect != test.redirect || c.asking != test.asking || c.done() != (test.redirect == "") {
			t.Errorf("%s: the call is %+v", test.name, c)
		}
	}
}
