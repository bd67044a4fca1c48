package heat

import (
	"fmt"
	"reflect"
	"testing"
	"time"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestAHotKeyIsFoundAmongManyInBoundedMemoryAndCoolsDown(t *testing.T) {
	var d Detector
	now := noon
	second := func(hotReads int) {
		for i := range 50_000 {
			d.Count(fmt.Sprint("cold", i), i, 10, 1000, now)
			if i%(500_000/hotReads) == 0 {
				d.Count("hot", 1, 10, 1000, now)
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
		second(step.reads)
		if d.Hot("hot") != step.hot || d.Hot("cold1") {
			t.Errorf("in second %d, at %d reads, hot is %v", i, step.reads, d.Hot("hot"))
		}
	}
	if got := d.Report(now).Biggest; got[0].Key != "cold49999" || got[listed-1].Bytes != 50_000-listed {
		t.Errorf("the biggest are %v", got)
	}
}

func TestOneHitIsPickedForEachWeight(t *testing.T) {
	for _, c := range []struct {
		threshold int
		draw      uint32
		weight    int
		picked    bool
	}{
		{threshold: 10, draw: 1<<32 - 1, weight: 1, picked: true},
		{threshold: 1024, draw: 1<<28 - 1, weight: 16, picked: true},
		{threshold: 1024, draw: 1 << 28, weight: 16, picked: false},
		{threshold: 0, draw: 0, weight: 15, picked: true},
	} {
		if weight, picked := new(Detector).Sample(c.threshold, c.draw); weight != c.weight || picked != c.picked {
			t.Errorf("at threshold %d, draw %d has weight %d and is picked: %v", c.threshold, c.draw, weight, picked)
		}
	}
}

func TestABusyProcessTakesFewerSamples(t *testing.T) {
	var d Detector
	for range 10_000 {
		d.Count("k", 0, 16, 1024, noon)
	}
	d.Count("k", 0, 16, 1024, noon.Add(time.Second))
	if weight, _ := d.Sample(1024, 0); weight != 32 {
		t.Errorf("after 10,000 samples in a second, one stands for %d hits, want 32", weight)
	}
}

func TestAReportForgetsRatesAfterASecondAndSizesAfterTenMinutes(t *testing.T) {
	var d Detector
	d.Count("read", 5, 30, 1000, noon)
	d.Count("read", 5, 30, 1000, noon.Add(time.Second))
	d.Loaded("loaded", 9, noon.Add(time.Minute))

	read, loaded := Usage{Key: "read", Bytes: 5}, Usage{Key: "loaded", Bytes: 9}
	for _, step := range []struct {
		after time.Duration
		want  Report
	}{
		{2 * time.Second, Report{Hottest: []Usage{{Key: "read", Rate: 30, Bytes: 5}}, Biggest: []Usage{loaded, read}}},
		{3 * time.Second, Report{Biggest: []Usage{loaded, read}}},
		{11 * time.Minute, Report{Biggest: []Usage{loaded}}},
	} {
		if got := d.Report(noon.Add(step.after)); !reflect.DeepEqual(got, step.want) {
			t.Errorf("after %v the report is %+v", step.after, got)
		}
	}
}

func TestMergeAddsRatesAndKeepsTheLargestSize(t *testing.T) {
	got := Merge([]Report{
		{Hottest: []Usage{{Key: "a", Rate: 3}, {Key: "b", Rate: 5}}, Biggest: []Usage{{Key: "a", Bytes: 9}}},
		{Hottest: []Usage{{Key: "a", Rate: 4}}, Biggest: []Usage{{Key: "a", Bytes: 2}, {Key: "b", Bytes: 9}}},
	})
	want := Report{
		Hottest: []Usage{{Key: "a", Rate: 7}, {Key: "b", Rate: 5}},
		Biggest: []Usage{{Key: "a", Bytes: 9}, {Key: "b", Bytes: 9}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the sum is %+v", got)
	}
	if none := Merge(nil); none.Hottest == nil || none.Biggest == nil {
		t.Error("an empty list would be null in JSON")
	}
}
