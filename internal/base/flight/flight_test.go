package flight

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestLateCallersShareTheNextCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			g     Group[string, int32]
			calls atomic.Int32
		)
		release, results := make(chan struct{}), make(chan int32, 11)
		ask := func() {
			n, _ := g.Do(t.Context(), "k", func() (int32, error) {
				n := calls.Add(1)
				<-release
				return n, nil
			})
			results <- n
		}
		go ask()
		synctest.Wait()
		for range 10 {
			go ask()
		}
		synctest.Wait()
		release <- struct{}{}
		if n := <-results; n != 1 {
			t.Fatalf("the first caller got call %d", n)
		}
		close(release)
		for range 10 {
			if n := <-results; n != 2 {
				t.Fatalf("a late caller got call %d, want 2", n)
			}
		}
	})
}

func TestACallThatNobodyAwaitsIsNotMade(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Group[string, int]
		release := make(chan struct{})
		go func() { _, _ = g.Do(t.Context(), "k", func() (int, error) { <-release; return 0, nil }) }()
		synctest.Wait()
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := g.Do(ctx, "k", func() (int, error) { t.Error("it was made"); return 0, nil }); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		close(release)
		synctest.Wait()
		if len(g.next) != 0 {
			t.Errorf("the group still holds %v", g.next)
		}
	})
}
