// Package capture turns Postgres's logical replication stream into messages on
// topic cache-invalidations. Of several processes, the one that holds the slot captures.
package capture

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/bus"
	"github.com/stokercache/stoker/internal/catalog"
	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/loop"
	"github.com/stokercache/stoker/pkg/shards"
)

const (
	standbyInterval = 500 * time.Millisecond
	checkInterval   = time.Second
)

// Capture is one process's attempt to capture.
type Capture struct {
	db     *control.DB
	states *control.Watcher
	fleet  *shards.Fleet
	bus    *bus.Bus
	log    *slog.Logger

	problem              atomic.Pointer[error]
	active, invisibleFor prometheus.Gauge
	changes              prometheus.Counter
}

// New returns a Capture that does nothing until Run.
func New(db *control.DB, states *control.Watcher, fleet *shards.Fleet, b *bus.Bus, log *slog.Logger, metrics prometheus.Registerer) *Capture {
	auto := promauto.With(metrics)
	return &Capture{
		db: db, states: states, fleet: fleet, bus: b, log: log,
		active:  auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_capture_active", Help: "1 in the process that holds the replication slot."}),
		changes: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_capture_changes_total", Help: "Row changes read from the WAL."}),
		invisibleFor: auto.NewGauge(prometheus.GaugeOpts{
			Name: "stoker_capture_visibility_wait_seconds", Help: "How long capture has been waiting for a commit to become visible.",
		}),
	}
}

// Run captures whenever the slot is free, until ctx ends.
func (c *Capture) Run(ctx context.Context) {
	loop.Every(ctx, c.log, "capture changes", standbyInterval, func(ctx context.Context) error {
		err := c.session(ctx)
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

// session captures until something fails. It returns nil at once if another process has the slot.
func (c *Capture) session(ctx context.Context) error {
	slot, err := catalog.ReadSlot(ctx, c.db.Conn)
	if err != nil || slot.Active {
		return err
	}
	if err := c.checkServer(ctx); err != nil {
		return err
	}
	if err := catalog.EnsureSlot(ctx, c.db); err != nil {
		return err
	}
	partitions, err := c.bus.Partitions(ctx, bus.Invalidations)
	if err != nil {
		return err
	}
	// Postgres saves a slot's position only now and then. Starting from ours spares a
	// replay of old flushes after it has restarted.
	var from uint64
	err = c.db.QueryRow(ctx, `SELECT coalesce((SELECT lsn - '0/0' FROM stoker.capture WHERE incarnation = stoker.incarnation()), 0)::bigint`).Scan(&from)
	if err != nil {
		return err
	}
	wal, err := openStream(ctx, c.db, from)
	if control.HasCode(err, "55006") { // another process was quicker
		return nil
	}
	if err != nil {
		return err
	}
	defer wal.close()

	state, err := c.states.Refresh(ctx)
	if err != nil {
		return err
	}
	past, gap, err := c.position(ctx, state)
	if err != nil {
		return err
	}
	pending := newQueue()
	out := &sender{Capture: c, incarnation: state.Incarnation, partitions: partitions}
	if gap && state.ConfigVersion > 0 {
		c.log.Warn("the replication slot is not the one that was last read, so changes may have been missed: flushing every family")
		if err := out.send(ctx, &batch{flushes: control.FlushAll(state.Config, control.ReasonSlotGap)}); err != nil {
			return err
		}
	}

	c.log.Info("capturing changes", "slot", c.db.Name.Postgres())
	c.problem.Store(new(error))
	c.active.Set(1)
	defer c.active.Set(0)
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return newDecoder(c, state, past, pending).run(ctx, wal) })
	tasks.Go(func() error { return out.run(ctx, pending) })
	tasks.Go(func() error {
		for loop.Sleep(ctx, reportInterval) {
			if err := wal.report(); err != nil {
				return err
			}
		}
		return nil
	})
	tasks.Go(func() error { return c.acknowledge(ctx, out, wal) })
	tasks.Go(func() error { return c.beat(ctx) })
	return tasks.Wait()
}

func (c *Capture) checkServer(ctx context.Context) error {
	problems, err := catalog.CheckServer(ctx, c.db.Conn)
	return errors.Join(err, problems.Err())
}

// acknowledge lets the slot follow what Kafka has. Any failure ends the session,
// since a stream that is open but not acknowledged holds up Postgres's shutdown.
func (c *Capture) acknowledge(ctx context.Context, out *sender, wal *stream) (err error) {
	defer wal.close() // which ends the decoder's read
	advance := func(ctx context.Context) error {
		lsn := out.sent.Load()
		if lsn <= wal.acknowledged.Load() {
			return nil
		}
		if err := RecordPosition(ctx, c.db, out.incarnation, lsn, time.UnixMicro(out.marked.Load())); err != nil {
			return err
		}
		wal.acknowledged.Store(lsn)
		return wal.report()
	}
	for loop.Sleep(ctx, checkInterval) {
		if err := errors.Join(c.checkServer(ctx), advance(ctx)); err != nil && ctx.Err() == nil {
			return err
		}
	}
	// Hand over cleanly, or the next process would repeat the last second, flushes and all.
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	for err = advance(last); err == nil; loop.Sleep(last, 5*time.Millisecond) {
		var slot catalog.Slot
		if slot, err = catalog.ReadSlot(last, c.db.Conn); !slot.Active || slot.Confirmed >= wal.acknowledged.Load() {
			break
		}
	}
	return ctx.Err()
}

// RecordPosition notes that no change before lsn is missing from Kafka, and the time of the latest marker there.
func RecordPosition(ctx context.Context, db *control.DB, incarnation string, lsn uint64, marked time.Time) error {
	changed, err := db.Write(ctx, `
		INSERT INTO stoker.capture AS c (incarnation, lsn, marked_at) SELECT $1, '0/0'::pg_lsn + $2::bigint, $3 WHERE $1 = stoker.incarnation()
		ON CONFLICT (only_row) DO UPDATE SET incarnation = $1, marked_at = greatest(c.marked_at, $3),
			lsn = CASE WHEN c.incarnation = $1 THEN greatest(c.lsn, excluded.lsn) ELSE excluded.lsn END`, incarnation, lsn, marked)
	if err == nil && changed == 0 {
		err = errors.New("the database has begun another history")
	}
	return err
}

// beat writes heartbeats into the WAL.
func (c *Capture) beat(ctx context.Context) error {
	var last time.Time
	for {
		interval := c.states.Current().Config.Heartbeat
		if time.Since(last) >= interval {
			last = time.Now()
			if _, err := c.db.Emit(ctx, control.Note{}); err != nil {
				return err
			}
		}
		if !loop.Sleep(ctx, min(checkInterval, interval-time.Since(last))) {
			return ctx.Err()
		}
	}
}
