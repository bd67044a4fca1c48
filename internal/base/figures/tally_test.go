package figures

import (
	"fmt"
	"testing"
	"time"
)

func TestReadsAreCountedBySourceAndByTime(t *testing.T) {
	var tallies Tallies
	tallies.Of("users").Hit()
	tallies.Of("users").Count(Redis, time.Millisecond)
	tallies.Of("users").Count(Postgres, time.Minute)
	tallies.Of("posts").Count(Redis, 0)

	all := tallies.Read()
	users := all["users"]
	if users.L1Hits != 1 || users.Hits != 1 || users.Misses != 1 || users.Time != time.Minute+time.Millisecond {
		t.Errorf("the counts are %+v", users)
	}
	for bound, want := range map[time.Duration]uint64{500 * time.Microsecond: 0, time.Millisecond: 1, 2500 * time.Millisecond: 1} {
		if got := users.Within[bound]; got != want {
			t.Errorf("%d reads took up to %v, want %d", got, bound, want)
		}
	}
	if total := Total(Breakdown{Families: all}); total.Hits != 2 || Timed(total) != 3 {
		t.Errorf("the total is %+v", total)
	}
}

func TestNamesPastTheBoundHaveOneTally(t *testing.T) {
	var tallies Tallies
	for i := range 4100 {
		tallies.Of(fmt.Sprint(i)).Hit()
	}
	if all := tallies.Read(); len(all) != 4097 || all["(other)"].L1Hits != 4 {
		t.Errorf("there are %d tallies, and (other) has %d hits", len(all), all["(other)"].L1Hits)
	}
}
