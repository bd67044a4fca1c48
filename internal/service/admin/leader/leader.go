// Package leader elects one admin process, and runs the duties in it for as long as it has the role.
//
// Read leader.go first. changer.go is how the other parts change the deployment and wake the duties.
// upkeep.go and measure.go have the small duties that belong to no other part.
package leader

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	// electInterval is how often a process tries for the role, and how often the leader renews it.
	electInterval = time.Second
	// PollInterval is the pause of a duty that has nothing to do. It bounds how late another process's request is seen.
	PollInterval = 500 * time.Millisecond
	// BusyInterval is the unit of the pauses of a duty that waits for something under way.
	BusyInterval = 50 * time.Millisecond
)

// Duty is work that the leader repeats.
type Duty struct {
	// Name is the task in the log.
	Name string
	// Step does the work once, and returns the pause before the next time. After an error, a back-off sets the pause.
	Step func(context.Context) (pause time.Duration, err error)
}

// Leader stands for the leader's role on behalf of this process.
type Leader struct {
	id      string
	db      *control.DB
	states  *control.Watcher
	changer *Changer
	log     *slog.Logger
	leading prometheus.Gauge
}

// New returns a Leader whose duties are woken by the changes that changer makes.
func New(db *control.DB, states *control.Watcher, changer *Changer, log *slog.Logger, metrics prometheus.Registerer) *Leader {
	leading := promauto.With(metrics).NewGauge(prometheus.GaugeOpts{
		Name: "stoker_leader",
		Help: "1 in the admin process that leads. Only that one reports on the ring, the shards and the slot.",
	})
	return &Leader{id: control.NewHolder(), db: db, states: states, changer: changer, log: log, leading: leading}
}

// Run leads whenever no other process does, until ctx ends. Each time that it takes the role it asks for new
// duties, so that none goes by what it saw before another process led. It calls stopped when they have all returned.
func (l *Leader) Run(ctx context.Context, duties func() []Duty, stopped func()) {
	loop.Every(ctx, l.log, "stand for leader", electInterval, func(ctx context.Context) error {
		taken, err := l.takeRole(ctx)
		if !taken {
			return err
		}
		defer stopped()
		return l.lead(ctx, duties())
	})
	l.db.Resign(ctx, control.Leader, l.id)
}

// takeRole takes or renews the role. Nobody leads a copy of the database.
func (l *Leader) takeRole(ctx context.Context) (bool, error) {
	state, err := l.states.Refresh(ctx)
	if err != nil {
		return false, err
	}
	if err := state.CheckOwn(); err != nil {
		return false, err
	}
	return l.db.TakeRole(ctx, control.Leader, l.id)
}

// lead runs the duties side by side until the role cannot be renewed.
func (l *Leader) lead(ctx context.Context, duties []Duty) error {
	l.log.Info("leading")
	l.leading.Set(1)
	defer l.leading.Set(0)

	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	for _, duty := range duties {
		running.Go(func() { l.repeat(ctx, duty) })
	}

	for loop.Sleep(ctx, electInterval) {
		renewed, err := l.takeRole(ctx)
		if !renewed {
			l.log.Info("no longer leading")
			return err
		}
	}
	return nil
}

// repeat runs a duty again after the pause that it asks for, or sooner if this process makes a change.
func (l *Leader) repeat(ctx context.Context, duty Duty) {
	backoff := loop.Backoff{Log: l.log, Task: duty.Name}
	for ctx.Err() == nil {
		// It listens before the step, or a change made during the step would wake nobody.
		changed := l.changer.changed.Next()
		pause, err := duty.Step(ctx)
		if err != nil {
			backoff.Failed(ctx, err)
			continue
		}
		backoff.Succeeded()
		loop.Wait(ctx, pause, changed)
	}
}
