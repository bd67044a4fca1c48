// Package controller changes the ring and the configuration. Any admin process
// takes requests; the one that leads carries them out.
//
// Safety does not rest on there being one leader. Each step is a transaction that
// checks the epoch, and the shards refuse sweeps and wipes from an old one.
package controller

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	electInterval = time.Second
	pollInterval  = 500 * time.Millisecond
	busyInterval  = 50 * time.Millisecond
)

// Controller is the logic behind the admin API.
type Controller struct {
	id      string
	db      *control.DB
	states  *control.Watcher
	fleet   *shards.Fleet
	bus     *kafka.Bus
	log     *slog.Logger
	gauges  gauges
	cache   *cache.Client
	auditor audit.Auditor
	audits  audits
	carrier *warmup.Carrier
	keeper  warmup.Keeper
	// changed cuts the leader's waits short when this process has made work for it.
	changed flight.Signal
}

// Parts is what a Controller works with.
type Parts struct {
	DB     *control.DB
	States *control.Watcher
	Fleet  *shards.Fleet
	Bus    *kafka.Bus
	// Cache and Origin are for audits and keep_warm. Origin must read the primary.
	Cache  *cache.Client
	Origin *origin.Origin
}

// New returns a Controller that takes requests at once, and may lead once it Runs.
func New(p Parts, log *slog.Logger, metrics prometheus.Registerer) *Controller {
	c := &Controller{
		id: rand.Text(), db: p.DB, states: p.States, fleet: p.Fleet, bus: p.Bus, cache: p.Cache, log: log,
		gauges: newGauges(metrics), carrier: warmup.NewCarrier(p.DB, p.Fleet), keeper: warmup.Keeper{DB: p.DB, Fleet: p.Fleet, Origin: p.Origin},
	}
	c.auditor = audit.Auditor{States: p.States, Fleet: p.Fleet, Origin: p.Origin, Sync: c.settled}
	return c
}

// Run leads whenever no other process does, until ctx ends.
func (c *Controller) Run(ctx context.Context) {
	var reporting sync.WaitGroup
	defer reporting.Wait()
	reporting.Go(func() { new(pulse.Sender).Run(ctx, c.log, c.db, c.audits.report) })
	loop.Every(ctx, c.log, "stand for leader", electInterval, func(ctx context.Context) error {
		leads, err := c.db.TakeRole(ctx, control.Leader, c.id)
		if leads {
			err = c.lead(ctx)
		}
		return err
	})
	c.db.Resign(ctx, control.Leader, c.id)
}

func (c *Controller) lead(ctx context.Context) error {
	c.log.Info("leading")
	c.gauges.leader.Set(1)
	defer c.gauges.reset()
	ctx, cancel := context.WithCancel(ctx)
	var duties sync.WaitGroup
	defer duties.Wait()
	defer cancel()
	for task, duty := range map[string]func(context.Context) (time.Duration, error){
		"advance moves":     (&advancing{Controller: c}).step,
		"finish warm-ups":   c.finishWarmups,
		"relay events":      c.relay,
		"check the shards":  (&health{Controller: c}).step,
		"take shards back":  (&readmission{Controller: c}).step,
		"activate families": (&activation{Controller: c}).step,
		"watch the tables":  c.watchTables,
		"audit a sample":    (&sampling{Controller: c, last: time.Now()}).step,
		"keep keys warm":    c.keepWarm,
		"measure the fleet": c.measure,
		"guard the WAL":     c.guardWAL,
		"prune old records": (&pruning{Controller: c}).step,
	} {
		duties.Go(func() { c.repeat(ctx, task, duty) })
	}
	for loop.Sleep(ctx, electInterval) {
		if leads, err := c.db.TakeRole(ctx, control.Leader, c.id); !leads {
			c.log.Info("no longer leading")
			return err
		}
	}
	return nil
}

// repeat runs a duty again after the pause that it asks for.
func (c *Controller) repeat(ctx context.Context, task string, duty func(context.Context) (time.Duration, error)) {
	backoff := loop.Backoff{Log: c.log, Task: task}
	for ctx.Err() == nil {
		changed := c.changed.Next()
		if pause, err := duty(ctx); err != nil {
			backoff.Failed(ctx, err)
		} else {
			backoff.Succeeded()
			loop.Wait(ctx, pause, changed)
		}
	}
}

// change is control.DB.Change, and then tells the leader's duties.
func (c *Controller) change(ctx context.Context, do func(control.Conn, *deployment.State) error) error {
	err := c.db.Change(ctx, do)
	if err == nil {
		c.changed.Raise()
	}
	return err
}
