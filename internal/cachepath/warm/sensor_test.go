package warm

import (
	"testing"
	"time"
)

func TestTheServersAreAskedAtMostTwiceASecond(t *testing.T) {
	var sensor Sensor
	start := time.Hour
	for _, step := range []struct {
		milliseconds int
		want         bool
	}{{0, true}, {0, false}, {499, false}, {500, true}, {999, false}, {5000, true}} {
		now := start + time.Duration(step.milliseconds)*time.Millisecond
		if got := sensor.takeTurnToAsk(now); got != step.want {
			t.Errorf("after %dms: got %v", step.milliseconds, got)
		}
	}
}
