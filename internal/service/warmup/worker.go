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
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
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

	sensor *sensor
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
	return &Worker{db: db, states: states, fleet: fleet, origin: o, log: log, sensor: &sensor{db: db, fleet: fleet}, keys: auto.NewCounterVec(prometheus.CounterOpts{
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
func (w *Worker) ready(ctx context.Context) ([]Job, *deployment.State, error) {
	jobs, err := openJobs(ctx, w.db.Conn)
	if err != nil || len(jobs) == 0 {
		return nil, nil, err
	}
	state, err := w.states.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return jobs, state, nil
}

func (w *Worker) planOverdue(ctx context.Context) error {
	return w.planWaiting(ctx, func(j Job) bool { return j.Age > eventGrace })
}

func (w *Worker) planWaiting(ctx context.Context, due func(Job) bool) error {
	jobs, state, err := w.ready(ctx)
	for _, j := range jobs {
		if j.State == Waiting && !j.Paused && due(j) {
			err = errors.Join(err, w.plan(ctx, state, j))
			w.wake.Raise()
		}
	}
	return err
}

// dispatch starts batches for as long as it can claim any, and returns when to try again.
func (w *Worker) dispatch(ctx context.Context, tasks *sync.WaitGroup) (time.Duration, error) {
	jobs, state, err := w.ready(ctx)
	if !slices.ContainsFunc(jobs, func(j Job) bool { return j.State == Running && !j.Paused }) {
		return pollInterval, err
	}
	for int(w.busy.Load()) < state.Config.Warmup.Queries { // Postgres would say no, but more slowly
		cl, again, err := takeClaim(ctx, w.db, state.Config.Warmup)
		if err != nil || cl == nil {
			return again, err
		}
		w.busy.Add(1)
		tasks.Go(func() {
			defer w.wake.Raise()
			defer w.busy.Add(-1)
			if err := w.work(ctx, cl); err != nil && ctx.Err() == nil {
				w.log.Warn("a batch will be tried again", "job", cl.job, "error", err)
			}
		})
	}
	return pollInterval, nil
}

func (w *Worker) work(ctx context.Context, cl *claim) error {
	var (
		t tally
		p pressure
	)
	if loop.Sleep(ctx, cl.wait) {
		t = w.warm(ctx, cl.keys)
		p = w.sensor.sense(ctx, w.states.Current(), cl.keys, t.slowest)
	}
	// At shutdown too, or the batch would wait for its claim to expire.
	after, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if ctx.Err() != nil {
		return cl.release(after, w.db, "", pressure{})
	}
	if t.err != nil {
		return errors.Join(t.err, cl.release(after, w.db, t.err.Error(), p))
	}
	w.keys.WithLabelValues("stored").Add(float64(t.stored))
	w.keys.WithLabelValues("failed").Add(float64(t.failed))
	w.keys.WithLabelValues("skipped").Add(float64(len(cl.keys) - t.stored - t.failed))
	return cl.finish(after, w.db, t, p)
}

// warm goes by the present ring, whichever epoch the job came from.
func (w *Worker) warm(ctx context.Context, keys []string) tally {
	ctx, cancel := context.WithTimeout(ctx, claimTTL)
	defer cancel()
	for state, stored := w.states.Current(), 0; ; {
		t := prefill(ctx, w.fleet, state, topology.Target, w.origin, keys)
		if t.stored += stored; !errors.Is(t.err, shards.ErrFenced) {
			return t
		}
		latest, err := w.states.Refresh(ctx)
		if err != nil || latest.Same(state) {
			return t
		}
		state, stored = latest, t.stored
	}
}
