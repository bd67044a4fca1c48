// Package warmup fills shards with hot keys. A job lies in Postgres, where all
// workers claim batches of it under one limit for the fleet.
package warmup

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	pollInterval = 250 * time.Millisecond
	// eventGrace is how long a job waits for its event before any worker starts it.
	eventGrace = 3 * time.Second
)

// Worker is one warm-up worker.
type Worker struct {
	db     *control.DB
	states *control.Watcher
	fleet  *shards.Fleet
	origin *origin.Origin
	log    *slog.Logger

	sensor *warm.Sensor
	wake   flight.Signal
	busy   atomic.Int32 // batches
	keys   *prometheus.CounterVec
}

// New returns a Worker that does nothing until Run.
func New(db *control.DB, states *control.Watcher, fleet *shards.Fleet, o *origin.Origin, log *slog.Logger, metrics prometheus.Registerer) *Worker {
	auto := promauto.With(metrics)
	auto.NewCounterFunc(prometheus.CounterOpts{Name: "stoker_warmup_queries_total", Help: "Queries that loaded keys from Postgres."},
		func() float64 { return float64(o.Queries.Load()) })
	auto.NewCounterFunc(prometheus.CounterOpts{Name: "stoker_warmup_loaded_keys_total", Help: "Keys that those queries asked for."},
		func() float64 { return float64(o.Keys.Load()) })
	return &Worker{db: db, states: states, fleet: fleet, origin: o, log: log, sensor: warm.NewSensor(db, fleet), keys: auto.NewCounterVec(prometheus.CounterOpts{
		Name: "stoker_warmup_keys_total", Help: "Keys of finished batches: stored, skipped (cached already, or overtaken by a write) or failed.",
	}, []string{"outcome"})}
}

// Run works until ctx ends.
func (w *Worker) Run(ctx context.Context, b *kafka.Bus) error {
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	tasks.Go(func() { loop.Every(ctx, w.log, "start warm-ups", time.Second, w.planOverdue) })
	tasks.Go(func() {
		for ctx.Err() == nil {
			wake := w.wake.Next()
			var again time.Duration
			_ = loop.Retry(ctx, w.log, "claim batches", func(ctx context.Context) (err error) {
				again, err = w.dispatch(ctx, &tasks)
				return err
			})
			loop.Wait(ctx, again, wake)
		}
	})
	return b.Consume(ctx, kafka.Admin, kafka.WorkerGroup, w.consume)
}

// ready returns the open jobs and the present state, if there are any.
func (w *Worker) ready(ctx context.Context) ([]jobs.Job, *deployment.State, error) {
	open, err := jobs.Unfinished(ctx, w.db.Conn)
	if err != nil || len(open) == 0 {
		return nil, nil, err
	}
	state, err := w.states.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return open, state, nil
}

func (w *Worker) planOverdue(ctx context.Context) error {
	return w.planWaiting(ctx, func(j jobs.Job) bool { return j.Age > eventGrace })
}

func (w *Worker) planWaiting(ctx context.Context, due func(jobs.Job) bool) error {
	open, state, err := w.ready(ctx)
	for _, j := range open {
		if j.State == jobs.Waiting && !j.Paused && due(j) {
			err = errors.Join(err, w.plan(ctx, state, j))
			w.wake.Raise()
		}
	}
	return err
}

// dispatch starts batches for as long as it can claim any, and returns when to try again.
func (w *Worker) dispatch(ctx context.Context, tasks *sync.WaitGroup) (time.Duration, error) {
	open, state, err := w.ready(ctx)
	if !slices.ContainsFunc(open, func(j jobs.Job) bool { return j.State == jobs.Running && !j.Paused }) {
		return pollInterval, err
	}
	for int(w.busy.Load()) < state.Config.Warmup.Queries { // Postgres would say no, but more slowly
		cl, again, err := jobs.TakeClaim(ctx, w.db, state.Config.Warmup, pollInterval)
		if err != nil || cl == nil {
			return again, err
		}
		w.busy.Add(1)
		tasks.Go(func() {
			defer w.wake.Raise()
			defer w.busy.Add(-1)
			if err := w.work(ctx, cl); err != nil && ctx.Err() == nil {
				w.log.Warn("a batch will be tried again", "job", cl.Job, "error", err)
			}
		})
	}
	return pollInterval, nil
}

func (w *Worker) work(ctx context.Context, cl *jobs.Claim) error {
	var (
		t warm.Tally
		p throttle.Pressure
	)
	if loop.Sleep(ctx, cl.Wait) {
		t = w.warm(ctx, cl.Keys)
		p = w.sensor.Sense(ctx, w.states.Current(), cl.Keys, t.Slowest)
	}
	// At shutdown too, or the batch would wait for its claim to expire.
	after, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if ctx.Err() != nil {
		return cl.Release(after, w.db, "", throttle.Pressure{})
	}
	if t.Err != nil {
		return errors.Join(t.Err, cl.Release(after, w.db, t.Err.Error(), p))
	}
	w.keys.WithLabelValues("stored").Add(float64(t.Stored))
	w.keys.WithLabelValues("failed").Add(float64(t.Failed))
	w.keys.WithLabelValues("skipped").Add(float64(len(cl.Keys) - t.Stored - t.Failed))
	return cl.Finish(after, w.db, t.Stored, t.Failed, t.Problem, p)
}

// warm goes by the present ring, whichever epoch the job came from.
func (w *Worker) warm(ctx context.Context, keys []string) warm.Tally {
	ctx, cancel := context.WithTimeout(ctx, jobs.ClaimTTL)
	defer cancel()
	for state, stored := w.states.Current(), 0; ; {
		t := warm.Prefill(ctx, w.fleet, state, topology.Target, w.origin, keys)
		if t.Stored += stored; !errors.Is(t.Err, shards.ErrFenced) {
			return t
		}
		latest, err := w.states.Refresh(ctx)
		if err != nil || latest.Same(state) {
			return t
		}
		state, stored = latest, t.Stored
	}
}
