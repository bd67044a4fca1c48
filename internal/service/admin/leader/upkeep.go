package leader

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/outbox"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	walInterval   = 2 * time.Second
	pruneInterval = time.Minute
	copyInterval  = 3 * time.Second
)

// UpkeepParts is what Upkeep works with.
type UpkeepParts struct {
	DB     *control.DB
	States *control.Watcher
	Bus    *kafka.Bus // nil with no Kafka
	// Fleet and Origin are for keep_warm.
	Fleet  *shards.Fleet
	Origin *origin.Origin
}

// Upkeep has the leader's routine duties, which change neither the ring nor the configuration.
type Upkeep struct {
	db     *control.DB
	states *control.Watcher
	bus    *kafka.Bus
	keeper warm.Keeper
	log    *slog.Logger
	gauges gauges
}

// NewUpkeep registers the metrics that its duties set.
func NewUpkeep(p UpkeepParts, log *slog.Logger, metrics prometheus.Registerer) *Upkeep {
	return &Upkeep{
		db:     p.DB,
		states: p.States,
		bus:    p.Bus,
		keeper: warm.Keeper{DB: p.DB, Fleet: p.Fleet, Origin: p.Origin},
		log:    log,
		gauges: newGauges(metrics),
	}
}

// RelayEvents sends the outbox to Kafka, in order and at least once. With no Kafka, the events only count as sent.
func (u *Upkeep) RelayEvents(ctx context.Context) (time.Duration, error) {
	unsent, err := outbox.Unsent(ctx, u.db.Conn)
	if err != nil || len(unsent) == 0 {
		return PollInterval, err
	}
	for _, entry := range unsent {
		if err := u.relay(ctx, entry); err != nil {
			return 0, err
		}
		if err := outbox.SetSent(ctx, u.db, entry); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

func (u *Upkeep) relay(ctx context.Context, entry outbox.Entry) error {
	if u.bus == nil {
		return nil
	}
	return u.bus.WriteKeyed(ctx, kafka.Admin, kafka.Record{Key: []byte(entry.Shard), Value: []byte(entry.Event)})
}

// KeepWarm keeps the hottest keys of the families that have keep_warm cached.
func (u *Upkeep) KeepWarm(ctx context.Context) (time.Duration, error) {
	return u.keeper.Keep(ctx, u.states.Current())
}

// CopyHotKeys lets the hottest keys outlive a crash or a failover of Postgres.
func (u *Upkeep) CopyHotKeys(ctx context.Context) (time.Duration, error) {
	if err := hotkeys.Restore(ctx, u.db); err != nil {
		return 0, err
	}
	return copyInterval, hotkeys.Copy(ctx, u.db)
}

// GuardWAL gives up the slot before it can fill the database's disk. Capture
// makes a new one when it can, sees the gap and flushes.
func (u *Upkeep) GuardWAL(ctx context.Context) (time.Duration, error) {
	slot, err := replication.ReadSlot(ctx, u.db.Conn)
	u.gauges.walRetained.Set(float64(slot.RetainedBytes))
	if err != nil {
		return 0, err
	}
	if slot.Exists && u.debeziumCaptures(ctx) {
		return walInterval, replication.DropSlot(ctx, u.db.Conn)
	}

	limit := u.states.Current().Config.MaxWALHeld
	if slot.RetainedBytes <= limit {
		return walInterval, u.showObstacle(ctx, slot)
	}
	u.log.Error("the replication slot holds more WAL than max_wal_held: dropping it; every family will be flushed",
		"bytes", slot.RetainedBytes, "limit", limit)
	return walInterval, replication.DropSlot(ctx, u.db.Conn)
}

// showObstacle sets the gauge of the transaction that the slot cannot get past.
func (u *Upkeep) showObstacle(ctx context.Context, slot replication.Slot) error {
	settings := u.states.Current().Config
	var (
		obstacle *replication.Writer
		err      error
	)
	if len(settings.Families.All()) > 0 && !settings.Debezium.On() {
		obstacle, err = replication.Obstacle(ctx, u.db.Conn, slot, settings.MaxWALHeld)
	}
	u.gauges.obstacle.Reset()
	if obstacle != nil {
		u.gauges.obstacle.WithLabelValues(strconv.Itoa(obstacle.PID)).Set(1)
	}
	return err
}

// debeziumCaptures reports whether it is certain that Stoker's own slot has no reader.
func (u *Upkeep) debeziumCaptures(ctx context.Context) bool {
	if !u.states.Current().Config.Debezium.On() {
		return false
	}
	// The state is read afresh, or a slot that an apply has just made could go.
	state, err := u.states.Refresh(ctx)
	return err == nil && state.Config.Debezium.On()
}

// Pruner is the duty that bounds Stoker's own tables.
type Pruner struct {
	*Upkeep
	last time.Time
}

// NewPruner returns a Pruner whose first step prunes.
func (u *Upkeep) NewPruner() *Pruner { return &Pruner{Upkeep: u} }

// Step prunes once a minute, however often a change wakes it.
func (p *Pruner) Step(ctx context.Context) (time.Duration, error) {
	if since := time.Since(p.last); since < pruneInterval {
		return pruneInterval - since, nil
	}
	p.last = time.Now()

	recordsErr := admindb.Prune(ctx, p.db)
	jobsErr := jobs.Prune(ctx, p.db)
	hotKeysErr := hotkeys.Prune(ctx, p.db, p.states.Current().Config.Warmup.HotKeys)
	return pruneInterval, errors.Join(recordsErr, jobsErr, hotKeysErr)
}
