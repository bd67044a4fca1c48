package warmup

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

const (
	// pollInterval is the longest that a worker goes without looking for a batch.
	pollInterval = 250 * time.Millisecond
	// claimTTL is how long a batch may take before another worker takes it over.
	claimTTL = origin.Timeout + 2*time.Second
)

// claim is a batch that this worker has claimed.
type claim struct {
	jobs.Batch
	wait         time.Duration // until its turn begins
	followsFlush bool
}

// keepClaiming claims batches until ctx ends, and runs each as one of tasks.
func (w *Worker) keepClaiming(ctx context.Context, tasks *sync.WaitGroup) {
	for ctx.Err() == nil {
		// The signal is taken first, so that a batch which ends meanwhile cuts the wait short.
		wake := w.wake.Next()

		var askAgain time.Duration
		_ = loop.Retry(ctx, w.log, "claim batches", func(ctx context.Context) (err error) {
			askAgain, err = w.dispatch(ctx, tasks)
			return err
		})
		loop.Wait(ctx, askAgain, wake)
	}
}

// dispatch starts batches for as long as it can claim any, and returns when to ask again.
func (w *Worker) dispatch(ctx context.Context, tasks *sync.WaitGroup) (askAgain time.Duration, _ error) {
	unfinished, state, err := w.unfinishedJobs(ctx)
	if err != nil {
		return pollInterval, err
	}
	active := func(job jobs.Job) bool { return job.State == jobs.Running && !job.Paused }
	if !slices.ContainsFunc(unfinished, active) {
		return pollInterval, nil
	}

	// Postgres enforces the limit for the fleet. Counting here only saves asking in vain.
	limits := state.Config.Warmup
	for int(w.running.Load()) < limits.Queries {
		claimed, askAgain, err := w.takeClaim(ctx, limits)
		if err != nil || claimed == nil {
			return askAgain, err
		}

		w.running.Add(1)
		tasks.Go(func() {
			defer w.wake.Raise()
			defer w.running.Add(-1)
			if err := w.work(ctx, claimed); err != nil && ctx.Err() == nil {
				w.log.Warn("a batch will be tried again", "job", claimed.Job, "error", err)
			}
		})
	}
	return pollInterval, nil
}

// takeClaim claims the next batch. If there is none, or its turn is too far off, it returns nil and when to ask again.
func (w *Worker) takeClaim(ctx context.Context, limits config.Warmup) (claimed *claim, askAgain time.Duration, err error) {
	askAgain = pollInterval
	err = jobs.WithThrottle(ctx, w.db, func(c control.Conn, t *throttle.Throttle) (err error) {
		if early := t.UntilClaim(); early > 0 {
			// All workers wait for the same turn, and chance picks the one that gets it.
			askAgain = min(askAgain, early+rand.N(throttle.ClaimAhead/2))
			return nil
		}
		claimed, err = claimNext(ctx, c, t, limits)
		return err
	})
	return claimed, askAgain, err
}

// claimNext claims the hottest keys that nobody is working on, and books their turn. It returns nil if there are none.
func claimNext(ctx context.Context, tx control.Conn, t *throttle.Throttle, limits config.Warmup) (*claim, error) {
	next, found, err := jobs.NextUnclaimed(ctx, tx, limits, t.Now)
	if err != nil || !found {
		return nil, err
	}

	pace := t.Pace(next.Rate)
	size := next.ExpiredSize
	if size == 0 {
		size = throttle.BatchSize(pace)
	}
	batch, err := next.Read(ctx, tx, size)
	if err != nil {
		return nil, err
	}

	wait := t.Book(len(batch.Keys), pace)
	if err := batch.Claim(ctx, tx, t.Now.Add(wait+claimTTL)); err != nil {
		return nil, err
	}
	return &claim{Batch: batch, wait: wait, followsFlush: next.FollowsFlush}, nil
}
