package capture

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/service/capture/outlet"
	"github.com/stokercache/stoker/internal/service/capture/pipeline"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	// standbyInterval is how often a process that stands by tries to take over.
	standbyInterval = 500 * time.Millisecond
	// checkInterval is how often a session saves its position and checks that it may go on.
	checkInterval = time.Second
)

// errOtherSource ends a session that has not failed. The next one reads the new source.
var errOtherSource = errors.New("the configuration names another source of changes")

// Parts is what a Capture works with.
type Parts struct {
	DB *control.DB
	// ReplicationURL reaches Postgres directly, where DB goes through a pooler. It may be empty.
	ReplicationURL string
	States         *control.Watcher
	Origin         *origin.Origin // for lookups
	Fleet          *shards.Fleet
	Bus            *kafka.Bus // nil with no Kafka
	// Tiers returns what a change must reach on the direct route, besides Kafka.
	Tiers func(*config.Config) []direct.Tier
	Lags  *activity.Lags
}

// Capture is one process's attempt to capture.
type Capture struct {
	parts          pipeline.Parts
	outlets        outlet.Parts
	id             string // under which it takes the capturer's role
	replicationURL string

	problem atomic.Pointer[error]
	active  prometheus.Gauge
	changes prometheus.Counter
}

// New returns a Capture that does nothing until Run.
func New(parts Parts, log *slog.Logger, metrics prometheus.Registerer) *Capture {
	auto := promauto.With(metrics)
	return &Capture{
		id:             control.NewHolder(),
		replicationURL: parts.ReplicationURL,

		active:  auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_capture_active", Help: "1 in the process that captures."}),
		changes: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_capture_changes_total", Help: "Row changes read."}),

		outlets: outlet.Parts{DB: parts.DB, States: parts.States, Bus: parts.Bus, Tiers: parts.Tiers, Lags: parts.Lags, Log: log},
		parts: pipeline.Parts{
			DB:     parts.DB,
			States: parts.States,
			Origin: parts.Origin,
			Fleet:  parts.Fleet,
			Log:    log,
			Lookups: auto.NewCounter(prometheus.CounterOpts{
				Name: "stoker_capture_lookups_total",
				Help: "Queries that looked up the keys of changed rows.",
			}),
			VisibilityWait: auto.NewGauge(prometheus.GaugeOpts{
				Name: "stoker_capture_visibility_wait_seconds",
				Help: "How long capture has been waiting for a commit to become visible.",
			}),
		},
	}
}

// Run captures whenever no other process does, until ctx ends.
func (c *Capture) Run(ctx context.Context) {
	loop.Every(ctx, c.parts.Log, "capture changes", standbyInterval, func(ctx context.Context) error {
		err := c.readSource(ctx)
		for errors.Is(err, errOtherSource) || errors.Is(err, outlet.ErrOtherRoute) {
			err = c.readSource(ctx)
		}
		c.problem.Store(&err)
		return err
	})
}

// readSource captures from the source that the configuration names. It returns nil at once if another process does.
func (c *Capture) readSource(ctx context.Context) error {
	state, err := c.parts.States.Refresh(ctx)
	if err != nil {
		return err
	}
	if err := c.outlets.Check(ctx, state); err != nil {
		return err
	}
	if state.Config.Debezium.On() {
		return c.readDebezium(ctx, state)
	}
	return c.readSlot(ctx, state)
}

// Problem returns why this process can neither capture nor stand by, or nil.
func (c *Capture) Problem() error {
	if err := c.problem.Load(); err != nil {
		return *err
	}
	return errors.New("capture is starting")
}
