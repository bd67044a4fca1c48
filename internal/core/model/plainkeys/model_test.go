package plainkeys

import (
	"strings"
	"testing"
)

func TestTheModelGivesNoWrongRead(t *testing.T) {
	result := Check("")
	t.Logf("%d states", result.States)
	if result.Schedule != nil {
		t.Errorf("a wrong read: %s", strings.Join(result.Schedule, "; "))
	}
}

func TestTheModelNeedsEachRule(t *testing.T) {
	for _, rule := range []Rule{Fence, Greeting, Delete, Permit, Void} {
		t.Run(string(rule), func(t *testing.T) {
			result := Check(rule)
			t.Log(strings.Join(result.Schedule, "; "))
			if result.Schedule == nil {
				t.Errorf("no wrong read in %d states", result.States)
			}
		})
	}
}
