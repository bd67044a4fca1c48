package warmup

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Worker is one warm-up worker.
type Worker struct {
	db      *control.DB
	states  *control.Watcher
	fleet   *shards.Fleet
	origin  *origin.Origin
	sensor  *warm.Sensor
	log     *slog.Logger
	metrics metrics

	wake    flight.Signal // raised when there may be a batch to claim
	running atomic.Int32  // the batches that this worker has claimed and not ended
}

// New returns a Worker that does nothing until Run.
func New(
	db *control.DB, states *control.Watcher, fleet *shards.Fleet, rows *origin.Origin,
	log *slog.Logger, registry prometheus.Registerer,
) *Worker {
	return &Worker{
		db:      db,
		states:  states,
		fleet:   fleet,
		origin:  rows,
		sensor:  warm.NewSensor(db, fleet),
		log:     log,
		metrics: newMetrics(registry, rows),
	}
}

// Run works until ctx ends. It returns once its batches have been finished or given back. bus is nil with no Kafka.
func (w *Worker) Run(ctx context.Context, bus *kafka.Bus) error {
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()

	tasks.Go(func() { w.keepClaiming(ctx, &tasks) })
	if bus == nil {
		loop.Every(ctx, w.log, "start warm-ups", pollInterval, w.planAll)
		return nil
	}
	tasks.Go(func() { loop.Every(ctx, w.log, "start warm-ups", pollInterval, w.planOverdue) })
	return bus.Consume(ctx, kafka.Admin, kafka.WorkerGroup, w.consume)
}

// unfinishedJobs returns the jobs that are not done, if there are any. The state is read
// after them, so it is at least as new as each job's epoch.
func (w *Worker) unfinishedJobs(ctx context.Context) ([]jobs.Job, *deployment.State, error) {
	unfinished, err := jobs.Unfinished(ctx, w.db.Conn)
	if err != nil || len(unfinished) == 0 {
		return nil, nil, err
	}

	state, err := w.states.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return unfinished, state, nil
}
