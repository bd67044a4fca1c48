// Package capture turns changes to rows into messages on topic cache-invalidations. It
// reads Postgres's logical replication stream, or Debezium's topics. Of several
// processes, one captures.
package capture

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	standbyInterval = 500 * time.Millisecond
	checkInterval   = time.Second
)

// Parts is what a Capture works with.
type Parts struct {
	DB *control.DB
	// ReplicationURL reaches Postgres directly, where DB goes through a pooler. It may be empty.
	ReplicationURL string
	States         *control.Watcher
	Origin         *origin.Origin // for lookups
	Fleet          *shards.Fleet
	Bus            *kafka.Bus
}

// Capture is one process's attempt to capture.
type Capture struct {
	id, replicationURL string
	db                 *control.DB
	states             *control.Watcher
	origin             *origin.Origin
	fleet              *shards.Fleet
	bus                *kafka.Bus
	log                *slog.Logger

	problem              atomic.Pointer[error]
	active, invisibleFor prometheus.Gauge
	changes, lookups     prometheus.Counter
}

// New returns a Capture that does nothing until Run.
func New(p Parts, log *slog.Logger, metrics prometheus.Registerer) *Capture {
	auto := promauto.With(metrics)
	return &Capture{
		id: rand.Text(), replicationURL: p.ReplicationURL, db: p.DB, states: p.States, origin: p.Origin, fleet: p.Fleet, bus: p.Bus, log: log,
		active:  auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_capture_active", Help: "1 in the process that captures."}),
		changes: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_capture_changes_total", Help: "Row changes read."}),
		lookups: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_capture_lookups_total", Help: "Queries that looked up the keys of changed rows."}),
		invisibleFor: auto.NewGauge(prometheus.GaugeOpts{
			Name: "stoker_capture_visibility_wait_seconds", Help: "How long capture has been waiting for a commit to become visible.",
		}),
	}
}

// Run captures whenever no other process does, until ctx ends.
func (c *Capture) Run(ctx context.Context) {
	loop.Every(ctx, c.log, "capture changes", standbyInterval, func(ctx context.Context) error {
		state, err := c.states.Refresh(ctx)
		switch {
		case err != nil:
		case state.Config.Debezium.On():
			err = c.readDebezium(ctx, state)
		default:
			err = c.readSlot(ctx, state)
		}
		if errors.Is(err, errOtherSource) {
			err = nil
		}
		c.problem.Store(&err)
		return err
	})
}

// Problem returns why this process can neither capture nor stand by, or nil.
func (c *Capture) Problem() error {
	if err := c.problem.Load(); err != nil {
		return *err
	}
	return errors.New("capture is starting")
}

var errOtherSource = errors.New("the configuration names another source of changes")

// session is one spell of capturing.
type session struct {
	*collector
	out *sender
}

// begin prepares a session, once this process has the source to itself. A gap
// other than "" is why changes may have been missed, and flushes every family.
func (c *Capture) begin(ctx context.Context, chosen *deployment.State, from record, gap invalidation.Reason) (*session, error) {
	partitions, err := c.bus.Partitions(ctx, kafka.Invalidations)
	if err != nil {
		return nil, err
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	if state.Config.Debezium != chosen.Config.Debezium || state.Incarnation != chosen.Incarnation {
		return nil, errOtherSource
	}
	s := &session{
		collector: &collector{Capture: c, state: state, history: from.history(), pending: newQueue(), counts: map[string]int{}},
		out:       &sender{Capture: c, incarnation: state.Incarnation, partitions: partitions, shapes: from.shapes},
	}
	if gap != "" && state.ConfigVersion > 0 {
		c.log.Warn("capture does not resume where it stopped, so changes may have been missed: flushing every family", "reason", gap)
		err = s.out.send(ctx, &batch{flushes: invalidation.FlushAll(state.Config, gap)})
	}
	return s, err
}

// run captures until something fails. sources are the goroutines that read and acknowledge.
func (s *session) run(ctx context.Context, sources ...func(context.Context) error) error {
	s.log.Info("capturing changes")
	s.problem.Store(new(error))
	s.active.Set(1)
	defer s.active.Set(0)
	source := s.state.Config.Debezium
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return s.out.run(ctx, s.pending) })
	tasks.Go(func() error {
		for last := (time.Time{}); ; {
			config := s.states.Current().Config
			if config.Debezium != source {
				return errOtherSource
			}
			if time.Since(last) >= config.Heartbeat {
				last = time.Now()
				if _, err := s.db.Emit(ctx, invalidation.Note{}); err != nil {
					return err
				}
			}
			if !loop.Sleep(ctx, min(checkInterval, config.Heartbeat-time.Since(last))) {
				return ctx.Err()
			}
		}
	})
	for _, run := range sources {
		tasks.Go(func() error { return run(ctx) })
	}
	return tasks.Wait()
}
