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

	"github.com/stokercache/stoker/internal/bus"
	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/flight"
	"github.com/stokercache/stoker/internal/loop"
	"github.com/stokercache/stoker/internal/warmup"
	"github.com/stokercache/stoker/pkg/shards"
)

const (
	leaderTTL     = 4 * time.Second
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
	bus     *bus.Bus
	log     *slog.Logger
	gauges  gauges
	carrier *warmup.Carrier
	// changed cuts the leader's waits short when this process has made work for it.
	changed flight.Signal
}

// New returns a Controller that takes requests at once, and may lead once it Runs.
func New(db *control.DB, states *control.Watcher, fleet *shards.Fleet, b *bus.Bus, log *slog.Logger, metrics prometheus.Registerer) *Controller {
	return &Controller{id: rand.Text(), db: db, states: states, fleet: fleet, bus: b, log: log, gauges: newGauges(metrics), carrier: warmup.NewCarrier(db, fleet)}
}

// Run leads whenever no other process does, until ctx ends.
func (c *Controller) Run(ctx context.Context) {
	loop.Every(ctx, c.log, "stand for leader", electInterval, func(ctx context.Context) error {
		leads, err := c.elect(ctx)
		if leads {
			err = c.lead(ctx)
		}
		return err
	})
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = c.db.Write(last, `UPDATE stoker.leader SET expires_at = '-infinity' WHERE holder = $1`, c.id) // or it expires
}

// elect takes or renews a lease. Unlike a session's lock, a frozen process loses it.
func (c *Controller) elect(ctx context.Context) (bool, error) {
	changed, err := c.db.Write(ctx, `
		UPDATE stoker.leader SET holder = $1, expires_at = clock_timestamp() + $2::interval
		WHERE holder = $1 OR expires_at < clock_timestamp()`, c.id, leaderTTL)
	return err == nil && changed == 1, err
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
		"guard the WAL":     c.guardWAL,
		"prune old records": (&pruning{Controller: c}).step,
	} {
		duties.Go(func() { c.repeat(ctx, task, duty) })
	}
	for loop.Sleep(ctx, electInterval) {
		if leads, err := c.elect(ctx); !leads {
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
func (c *Controller) change(ctx context.Context, do func(control.Conn, *control.State) error) error {
	err := c.db.Change(ctx, do)
	if err == nil {
		c.changed.Raise()
	}
	return err
}
