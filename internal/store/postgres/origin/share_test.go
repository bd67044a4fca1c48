package origin

import (
	"context"
	"fmt"
	"sync"
	"testing"
)

func TestAFamilyLeavesConnectionsForTheOthers(t *testing.T) {
	for limit, want := range map[int]string{1: "[1 0 0]", 2: "[1 1 0]", 10: "[8 1 1]", 100: "[80 16 3]"} {
		pool := newShares(limit)
		pool.reserves = true
		var got []int
		for _, family := range []string{"a", "b", "c"} {
			has := 0
			for mayTake(has, pool.free) {
				if err := pool.take(t.Context(), family); err != nil {
					t.Fatal(err)
				}
				has++
			}
			got = append(got, has)
		}
		if fmt.Sprint(got) != want {
			t.Errorf("of %d connections, three families in turn get %v, want %s", limit, got, want)
		}
	}
}

func TestNoConnectionIsLostToACallerThatGivesUp(t *testing.T) {
	pool := newShares(3)
	var callers sync.WaitGroup
	for i := range 1000 {
		callers.Go(func() {
			ctx, giveUp := context.WithCancel(t.Context())
			defer giveUp()
			if i%2 == 0 {
				go giveUp()
			}
			family := fmt.Sprint(i % 5)
			if pool.take(ctx, family) == nil {
				pool.giveBack(family)
			}
		})
	}
	callers.Wait()
	if pool.free != 3 || len(pool.families) > 0 {
		t.Errorf("%d connections are free, and %d families are listed", pool.free, len(pool.families))
	}
}
