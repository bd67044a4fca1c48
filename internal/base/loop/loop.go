// Package loop waits, and repeats work, until a context ends. Retry is the usual way to outlast a server that is away.
package loop

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"time"
)

const (
	// The pause after a failure doubles from firstPause to longestPause.
	firstPause   = 20 * time.Millisecond
	longestPause = time.Second
	// repeatLog is how often a task that keeps failing is logged.
	repeatLog = 30 * time.Second
)

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool { return Wait(ctx, d, nil) }

// Wait is Sleep that wake can cut short.
func Wait(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Backoff paces the tries of one task and logs its failures, at most one in 30 s.
type Backoff struct {
	Log  *slog.Logger
	Task string

	pause  time.Duration
	logged time.Time // zero unless the task is failing
}

// Failed notes err and pauses, up to a second. It reports false if ctx has ended.
func (b *Backoff) Failed(ctx context.Context, err error) bool {
	if ctx.Err() != nil {
		return false
	}
	if time.Since(b.logged) > repeatLog {
		b.Log.Warn("will try again", "task", b.Task, "error", err)
		b.logged = time.Now()
	}
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	// Half of the pause is random, so that those who failed together do not all try again together.
	return Sleep(ctx, b.pause/2+rand.N(b.pause/2))
}

// Succeeded ends a run of failures, and says so if there was one.
func (b *Backoff) Succeeded() {
	if !b.logged.IsZero() {
		b.Log.Info("works again", "task", b.Task)
	}
	b.pause = 0
	b.logged = time.Time{}
}

// Retry calls try until it succeeds. Its only error is that of ctx.
func Retry(ctx context.Context, log *slog.Logger, task string, try func(context.Context) error) error {
	b := Backoff{Log: log, Task: task}
	for {
		err := try(ctx)
		if err == nil {
			b.Succeeded()
			return nil
		}
		if !b.Failed(ctx, err) {
			return ctx.Err()
		}
	}
}

// Every calls step until it succeeds, waits for interval, and starts again. It returns when ctx ends.
func Every(ctx context.Context, log *slog.Logger, task string, interval time.Duration, step func(context.Context) error) {
	for {
		if err := Retry(ctx, log, task, step); err != nil {
			return
		}
		if !Sleep(ctx, interval) {
			return
		}
	}
}
