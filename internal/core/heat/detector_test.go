package heat

import (
	"fmt"
	"testing"
	"time"
)

func TestAHotKeyIsFoundAmongManyInBoundedMemoryAndCoolsDown(t *testing.T) {
	var d Detector
	now := time.Now()
	second := func(hotReads int) {
		for i := range 50_000 {
			if d.count(fmt.Sprint("cold", i), i, 10, 1000, now); hotReads > 0 && i%(500_000/hotReads) == 0 {
				d.count("hot", 1, 10, 1000, now)
			}
			if len(d.counts) > maxCounters || len(d.biggest) > listed {
				t.Fatalf("it has %d counters and %d sizes", len(d.counts), len(d.biggest))
			}
		}
		now = now.Add(window)
	}
	for i, step := range []struct {
		reads int
		hot   bool
	}{{900, false}, {1250, true}, {700, true}, {100, true}, {100, false}} {
		if second(step.reads); d.Hot("hot") != step.hot || d.Hot("cold1") {
			t.Errorf("in second %d, at %d reads, hot is %v", i, step.reads, d.Hot("hot"))
		}
	}
	if got := d.Report().Biggest; got[0].Key != "cold49999" || got[listed-1].Bytes != 50_000-listed {
		t.Errorf("the biggest are %v", got)
	}
}
