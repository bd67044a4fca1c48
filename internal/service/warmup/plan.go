package warmup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
)

const (
	// eventGrace is how long a job waits for its event before any worker starts it.
	eventGrace = 3 * time.Second
	// planTimeout bounds each step of listing a job's keys.
	planTimeout = 6 * time.Minute
)

// planOverdue starts the jobs whose event has not come, so that a warm-up does not depend on Kafka.
// One that follows a flush has no event.
func (w *Worker) planOverdue(ctx context.Context) error {
	return w.planWaiting(ctx, func(job jobs.Job) bool { return job.Age.Abs() > eventGrace || job.Families != nil })
}

// planAll starts every waiting job, where there is no Kafka and so no event to wait for.
func (w *Worker) planAll(ctx context.Context) error {
	return w.planWaiting(ctx, func(jobs.Job) bool { return true })
}

// planWaiting starts each waiting job that is due. One that fails does not keep the others waiting.
func (w *Worker) planWaiting(ctx context.Context, due func(jobs.Job) bool) error {
	unfinished, state, err := w.unfinishedJobs(ctx)
	if err != nil {
		return err
	}

	var failures error
	for _, job := range unfinished {
		if job.State != jobs.Waiting || job.Paused || !due(job) {
			continue
		}
		err := w.plan(ctx, state, job)
		failures = errors.Join(failures, err)
		w.wake.Raise()
	}
	return failures
}

// plan lists a waiting job's keys and starts it. The keys of the hot queries come first,
// and then the recorded ones by score. It does nothing if another worker is at it.
func (w *Worker) plan(ctx context.Context, state *deployment.State, job jobs.Job) error {
	ranges, err := w.rangesOf(ctx, state.Incarnation, job)
	if err != nil {
		return err
	}

	families, prefixes := warming.Limit(state, job.Families)
	return w.db.LongTx(ctx, planTimeout, func(c control.Conn) error {
		listing, err := jobs.BeginListing(ctx, c, job)
		if err != nil || listing == nil {
			return err
		}
		problem, err := w.listHotQueries(ctx, listing, state, families, ranges)
		if err != nil {
			return err
		}
		if err := listing.Finish(ctx, ranges, prefixes, problem); err != nil {
			return err
		}
		w.log.Info("listed the keys of a warm-up", "job", job.ID, "epoch", job.Epoch, "ranges", len(ranges))
		return nil
	})
}

// rangesOf returns what a job is to warm. It goes by the ring of the job's own epoch, which may no longer be the present one.
func (w *Worker) rangesOf(ctx context.Context, incarnation string, job jobs.Job) (warming.Ranges, error) {
	after, err := w.db.At(ctx, incarnation, job.Epoch)
	if err != nil {
		return nil, err
	}
	if job.Shards != nil {
		return warming.OwnedBy(after.Target.Ring, job.Shards), nil
	}

	before, err := w.db.At(ctx, incarnation, job.Epoch-1)
	if err != nil {
		return nil, err
	}
	return warming.Moved(before.Target, after.Target), nil
}

// listHotQueries lists the keys in ranges that the families' hot queries name. A query that is
// at fault is passed over and returned as the problem, so that it cannot stop a move for good.
func (w *Worker) listHotQueries(
	ctx context.Context, listing *jobs.Listing, state *deployment.State, families []*family.Family, ranges warming.Ranges,
) (problem string, _ error) {
	if len(ranges) == 0 {
		return "", nil
	}
	addIfInRanges := func(key string) error {
		if !ranges.Contain(state.Position(key)) {
			return nil
		}
		return listing.Add(ctx, key)
	}

	for _, f := range families {
		if f.Hot == "" || !state.Cacheable(f) {
			continue
		}
		err := w.origin.Hot(ctx, f, func(key string) error {
			for _, name := range f.AllCopies(key) {
				if err := addIfInRanges(name); err != nil {
					return err
				}
			}
			return nil
		})
		if warm.FaultOf(err) == warming.Permanent {
			problem = fmt.Sprintf("the hot query of family %s failed: %v", f.Name, err)
			w.log.Warn("passing over a hot query", "family", f.Name, "error", err)
		} else if err != nil {
			return "", err
		}
	}
	return problem, nil
}
