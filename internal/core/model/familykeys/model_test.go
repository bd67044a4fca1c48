package familykeys

import (
	"flag"
	"strings"
	"testing"
)

var epochs = flag.Int("epochs", 3, "the longest history of rings with which all rules together must hold")

func TestTheModelServesNothingStale(t *testing.T) {
	history := *epochs
	if testing.Short() {
		history = 2
	}
	result := Check(history, "")
	t.Logf("%d epochs give %d states", history, result.States)
	if result.Schedule != nil {
		t.Errorf("a stale read: %s", strings.Join(result.Schedule, "; "))
	}
}

func TestTheModelNeedsEachRule(t *testing.T) {
	// Each has the fewest epochs in which its race can happen, and the length of its shortest schedule.
	for _, c := range []struct {
		rule          Rule
		epochs, steps int
	}{
		{Lease, 1, 8},
		{UniqueToken, 1, 9},
		{WaitUntilVisible, 1, 7},
		{BatchGuard, 1, 8},
		{RecheckEpoch, 2, 9},
		{ClearBothHolders, 3, 10},
		{SourceFirst, 3, 14},
		{ShardFence, 3, 12},
		{ClearingRaisesEpoch, 3, 13},
		{JoinClean, 3, 12},
		{Sweep, 4, 13},
	} {
		t.Run(string(c.rule), func(t *testing.T) {
			if testing.Short() && c.epochs > 3 {
				t.Skip("it has millions of states")
			}
			schedule := Check(c.epochs, c.rule).Schedule
			t.Log(strings.Join(schedule, "; "))
			if len(schedule) != c.steps {
				t.Errorf("the shortest way to a stale read has %d steps, want %d", len(schedule), c.steps)
			}
		})
	}
}
