package loop

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var (
	errDown = errors.New("down")
	quiet   = slog.New(slog.DiscardHandler)
)

func TestAWaitEndsByItsTimeItsWakeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
		defer cancel()
		start := time.Now()
		expect := func(what string, got, want bool, elapsed time.Duration) {
			if got != want || time.Since(start) != elapsed {
				t.Errorf("%s: %v after %v, want %v after %v", what, got, time.Since(start), want, elapsed)
			}
		}
		woken := make(chan struct{})
		close(woken)

		expect("woken", Wait(ctx, time.Minute, woken), true, 0)
		expect("in full", Sleep(ctx, time.Minute), true, time.Minute)
		expect("cut short", Sleep(ctx, time.Minute), false, 90*time.Second)
		expect("woken too late", Wait(ctx, time.Minute, woken), false, 90*time.Second)
	})
}

func TestPausesDoubleUpToASecondAndStartAgainAfterASuccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		backoff := Backoff{Log: quiet}
		for range 2 {
			for _, ms := range []int{20, 40, 80, 160, 320, 640, 1000, 1000} {
				longest := time.Duration(ms) * time.Millisecond
				start := time.Now()
				backoff.Failed(t.Context(), errDown)
				if paused := time.Since(start); paused < longest/2 || paused >= longest {
					t.Errorf("it paused for %v, want from half of %v up to that", paused, longest)
				}
			}
			backoff.Succeeded()
		}
	})
}

func TestALongOutageIsLoggedEveryHalfMinuteAndAtItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines strings.Builder
		back := time.Now().Add(75 * time.Second)
		err := Retry(t.Context(), slog.New(slog.NewTextHandler(&lines, nil)), "connect", func(context.Context) error {
			if time.Now().Before(back) {
				return errDown
			}
			return nil
		})

		warnings := strings.Count(lines.String(), `msg="will try again" task=connect error=down`)
		recoveries := strings.Count(lines.String(), `msg="works again" task=connect`)
		if err != nil || warnings != 3 || recoveries != 1 {
			t.Errorf("Retry returned %v, and logged:\n%s", err, &lines)
		}
	})
}

func TestAFailureThatTheContextCausedIsNotLogged(t *testing.T) {
	var lines strings.Builder
	ctx, cancel := context.WithCancel(t.Context())
	err := Retry(ctx, slog.New(slog.NewTextHandler(&lines, nil)), "connect", func(context.Context) error {
		cancel()
		return errDown
	})
	if !errors.Is(err, context.Canceled) || lines.Len() > 0 {
		t.Errorf("Retry returned %v, and logged %q", err, &lines)
	}
}

func TestEveryWaitsItsIntervalOnlyAfterASuccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 150*time.Second)
		defer cancel()
		start := time.Now()
		var minutes []int
		Every(ctx, quiet, "poll", time.Minute, func(context.Context) error {
			minutes = append(minutes, int(time.Since(start).Minutes()))
			if len(minutes) == 2 {
				return errDown
			}
			return nil
		})
		if !slices.Equal(minutes, []int{0, 1, 1, 2}) {
			t.Errorf("the steps ran in the minutes %v", minutes)
		}
	})
}
