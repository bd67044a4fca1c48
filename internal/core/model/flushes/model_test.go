package flushes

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
	for _, rule := range []Rule{FlushedIsMissing, FlushEmptiesFresh, WholePass, CheckedWhileFlushing, MarkerAfterFlushes} {
		result := Check(rule)
		t.Log(rule, ": ", strings.Join(result.Schedule, "; "))
		if result.Schedule == nil {
			t.Errorf("without %s, there is no wrong read in %d states", rule, result.States)
		}
	}
}
