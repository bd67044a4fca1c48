package warmup

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

const (
	// retryAfter is the pause before a batch that was given back may be claimed again.
	retryAfter = time.Second
	// endTimeout bounds finishing a batch or giving it back.
	endTimeout = 2 * time.Second
)

// work waits for a batch's turn and fills its keys. Then it finishes the batch, or gives it back.
func (w *Worker) work(ctx context.Context, claimed *claim) error {
	var (
		tally    warming.Tally
		pressure throttle.Pressure
	)
	if loop.Sleep(ctx, claimed.wait) {
		tally = w.fill(ctx, claimed)
		pressure = w.sensor.Sense(ctx, w.states.Current(), claimed.Keys, tally.Slowest)
	}

	// The claim is ended at shutdown too, or the batch would wait for it to expire.
	endCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), endTimeout)
	defer cancel()

	switch {
	case ctx.Err() != nil:
		return w.release(endCtx, claimed.Batch, "", throttle.Pressure{})
	case tally.Err != nil:
		releaseErr := w.release(endCtx, claimed.Batch, tally.Err.Error(), pressure)
		return errors.Join(tally.Err, releaseErr)
	default:
		w.metrics.countBatch(len(claimed.Keys), tally)
		return w.finish(endCtx, claimed.Batch, tally, pressure)
	}
}

// fill puts a batch's keys on their shards in the present ring, whichever epoch their job came from.
// If a shard has seen a newer epoch, it goes on under that one.
func (w *Worker) fill(ctx context.Context, claimed *claim) warming.Tally {
	ctx, cancel := context.WithTimeout(ctx, claimTTL)
	defer cancel()

	state := w.states.Current()
	storedEarlier := 0
	for {
		side := topology.Target
		if claimed.followsFlush {
			side = state.Serving()
		}
		tally := warm.Prefill(ctx, w.fleet, state, side, w.origin, claimed.Keys)
		tally.AddEarlier(storedEarlier, len(claimed.Keys))
		if !errors.Is(tally.Err, shardconn.ErrFenced) {
			return tally
		}

		latest, err := w.states.Refresh(ctx)
		if err != nil || latest.Same(state) {
			return tally
		}
		state = latest
		storedEarlier = tally.Stored
	}
}

// finish counts a batch as done, and slows the fleet if the batch met pressure.
func (w *Worker) finish(ctx context.Context, batch jobs.Batch, tally warming.Tally, pressure throttle.Pressure) error {
	return jobs.WithThrottle(ctx, w.db, func(c control.Conn, t *throttle.Throttle) error {
		t.Slow(pressure)
		return batch.Finish(ctx, c, tally)
	})
}

// release gives a batch back to be tried again, and slows the fleet if the batch met pressure.
func (w *Worker) release(ctx context.Context, batch jobs.Batch, problem string, pressure throttle.Pressure) error {
	return jobs.WithThrottle(ctx, w.db, func(c control.Conn, t *throttle.Throttle) error {
		t.Slow(pressure)
		return batch.Release(ctx, c, t.Now.Add(retryAfter), problem)
	})
}
