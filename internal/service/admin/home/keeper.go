// Package home keeps a deployment to its own database. The decisions are in core/provenance.
//
// keeper.go, to read first, vouches for a server that has started anew, and runs in every admin process. rival.go
// keeps the leader off shards that another database has taken. adopt.go is the operator's word on a copy.
package home

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/provenance"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Interval is how often a Keeper should Step.
const Interval = 500 * time.Millisecond

// Parts is what a Keeper works with.
type Parts struct {
	DB     *control.DB
	States *control.Watcher
	Fleet  *shards.Fleet
	Bus    *kafka.Bus // nil with no Kafka
}

// Keeper is safe for concurrent use.
type Keeper struct {
	db     *control.DB
	states *control.Watcher
	fleet  *shards.Fleet
	bus    *kafka.Bus
	log    *slog.Logger
	hosts  []string

	// lastCaptured is capture's record at the last Step in doubt, or nil. Only Step uses it.
	lastCaptured *replication.Record

	mu  sync.Mutex
	ear provenance.Ear
	// earIn is the incarnation in which the ear has listened.
	earIn string
	doubt string
}

// New returns a Keeper that does nothing until its first Step.
func New(p Parts, log *slog.Logger) *Keeper {
	return &Keeper{db: p.DB, states: p.States, fleet: p.Fleet, bus: p.Bus, log: log, hosts: p.DB.Hosts()}
}

// Step vouches for the database if it can. Only one goroutine may call it.
func (k *Keeper) Step(ctx context.Context) error {
	state, err := k.states.Refresh(ctx)
	if err != nil {
		return err
	}
	switch state.Standing {
	case deployment.Own:
		k.lastCaptured = nil
		return k.vouch(ctx, state.Incarnation)
	case deployment.InDoubt:
		return errors.Join(k.settle(ctx, state.Original), k.guardWAL(ctx, state))
	default:
		return k.guardWAL(ctx, state)
	}
}

// RequireOwn refuses a request unless the database is the deployment's own. A Change can then be made at once, even after a restart.
func (k *Keeper) RequireOwn(ctx context.Context) error {
	state, err := k.states.Refresh(ctx)
	if err != nil {
		return err
	}
	if state.Standing != deployment.Own {
		return move.Refuse("%s: %s", k.Why(state), deployment.Advice)
	}
	return k.vouch(ctx, state.Incarnation)
}

// Why says what keeps a state from being of the deployment's own database, and is "" if nothing does.
func (k *Keeper) Why(state *deployment.State) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch state.Standing {
	case deployment.Copy:
		return "this database is a copy of the deployment's own"
	case deployment.InDoubt:
		return "this database may be a copy of the deployment's own, since " + cmp.Or(k.doubt, "Postgres has started anew")
	default:
		return ""
	}
}

func (k *Keeper) vouch(ctx context.Context, incarnation string) error {
	return k.db.Tx(ctx, func(tx control.Conn) error { return tx.Vouch(ctx, incarnation, k.hosts) })
}

// settle takes one look at the signs of a database in doubt, and records the verdict if there is one.
func (k *Keeper) settle(ctx context.Context, stored *deployment.State) error {
	last, err := k.db.LastVouching(ctx)
	if err != nil {
		return err
	}
	captured, err := k.capturedSinceLastStep(ctx, stored.Incarnation)
	if err != nil {
		return err
	}
	reports := rollcall.Inspect(ctx, k.fleet, stored.Layout, stored.Nodes())
	signs := provenance.Signs{
		Sound:      provenance.Quiet,
		Superseded: provenance.Superseded(stored, reports),
		Captured:   captured,
		Hosts:      k.hosts,
		KnownHosts: last.Hosts,
	}
	if !stored.Empty() {
		signs.Sound = k.hear(stored, beatsOf(reports))
	}
	standing, why := provenance.Judge(signs)
	k.setDoubt(why)

	switch {
	case standing == deployment.InDoubt:
		return nil
	case standing == deployment.Copy:
		return k.db.Disown(ctx, stored.Incarnation)
	case last.Incarnation != stored.Incarnation:
		k.log.Warn("Postgres has failed over or been restored. If a former primary comes back as a standby, and is not among the "+
			"hosts of STOKER_DATABASE_URL, drop the replication slot there", "slot", k.db.Name.Postgres())
		if err := replication.DropIdleSlot(ctx, k.db); err != nil {
			return err
		}
	}
	return k.vouch(ctx, stored.Incarnation)
}

func (k *Keeper) capturedSinceLastStep(ctx context.Context, incarnation string) (bool, error) {
	record, err := replication.ReadRecord(ctx, k.db, incarnation)
	if err != nil {
		return false, err
	}
	before := k.lastCaptured
	k.lastCaptured = &record

	// Across a start of Postgres, the difference may have come with a newer snapshot.
	if before == nil || !before.ServerStarted.Equal(record.ServerStarted) {
		return false, nil
	}
	return record.LSN != before.LSN || !record.LastBarrier.Equal(before.LastBarrier), nil
}

func (k *Keeper) setDoubt(why string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if why != "" && why != k.doubt {
		k.log.Warn("this database may be a copy of the deployment's own, so no shard is touched", "why", why)
	}
	k.doubt = why
}

func beatsOf(reports health.Reports) provenance.Beats {
	beats := provenance.Beats{}
	for n, report := range reports {
		if report.Err == nil {
			beats[n] = report.Watermark
		}
	}
	return beats
}

func (k *Keeper) hear(stored *deployment.State, beats provenance.Beats) provenance.Sound {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.earIn != stored.Incarnation {
		k.ear = provenance.Ear{}
		k.earIn = stored.Incarnation
	}
	return k.ear.Listen(beats, stored.Config.Heartbeat, time.Now())
}

// guardWAL stands in for the leader's duty where nobody leads. A snapshot has the original's slot, which nothing reads.
func (k *Keeper) guardWAL(ctx context.Context, state *deployment.State) error {
	slot, err := replication.ReadSlot(ctx, k.db.Conn)
	if err != nil || slot.RetainedBytes <= state.Config.MaxWALHeld {
		return err
	}
	return replication.DropIdleSlot(ctx, k.db)
}
