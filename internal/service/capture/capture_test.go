package capture

import (
	"fmt"
	"strings"
	"testing"
)

func TestVisibilityAcrossWraparound(t *testing.T) {
	s := snapshot{xmax: 1<<32 + 5, running: []int64{1<<32 - 2, 1<<32 + 3}}
	for xid, want := range map[uint32]bool{1<<32 - 3: true, 1<<32 - 2: false, 3: false, 4: true, 5: false, 6: false} {
		if s.shows(xid) != want {
			t.Errorf("shows(%d) should be %v", xid, want)
		}
	}
}

func TestMessagesFitKafkaAndLoseNoKey(t *testing.T) {
	b := &batch{keys: map[string][]string{}}
	for i := range 1000 {
		b.keys["f"] = append(b.keys["f"], fmt.Sprint(i/2, strings.Repeat("<", 4000)))
	}
	keys := 0
	for _, m := range b.messages() {
		if value, err := m.Encode(); err != nil || len(value) > 900<<10 {
			t.Errorf("a message has %d bytes (%v)", len(value), err)
		}
		keys += len(m.Keys)
	}
	if keys != 500 {
		t.Errorf("the messages have %d keys, want each of 500 once", keys)
	}
}
