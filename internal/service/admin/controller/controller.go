package controller

import (
	"context"
	"log/slog"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/service/admin/regroup"
	"github.com/stokercache/stoker/internal/service/admin/repair"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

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

// Controller is the logic behind the admin API. It is safe for concurrent use.
type Controller struct {
	db  *control.DB
	log *slog.Logger

	home       *home.Keeper
	leader     *leader.Leader
	upkeep     *leader.Upkeep
	mover      *moves.Mover
	repairer   *repair.Repairer
	configurer *configure.Configurer
	regrouper  *regroup.Regrouper
	inspector  *inspect.Inspector
	auditor    *audit.Auditor
}

// New returns a Controller that takes requests at once, and may lead once it Runs.
func New(p Parts, log *slog.Logger, metrics prometheus.Registerer) *Controller {
	changer := leader.NewChanger(p.DB)
	auditor := audit.New(audit.Parts{States: p.States, Fleet: p.Fleet, Origin: p.Origin, Cache: p.Cache}, log, metrics)
	keeper := home.New(home.Parts{DB: p.DB, States: p.States, Fleet: p.Fleet, Bus: p.Bus}, log)
	repaired := repair.Parts{DB: p.DB, Changer: changer, States: p.States, Fleet: p.Fleet, Bus: p.Bus, Home: keeper}
	upkeep := leader.UpkeepParts{DB: p.DB, States: p.States, Fleet: p.Fleet, Bus: p.Bus, Origin: p.Origin}
	inspected := inspect.Parts{DB: p.DB, States: p.States, Fleet: p.Fleet, Bus: p.Bus, Origin: p.Origin, Auditor: auditor, Home: keeper}
	regrouper := &regroup.Regrouper{Changer: changer, States: p.States, Fleet: p.Fleet, Log: log}
	configured := configure.Parts{DB: p.DB, Changer: changer, States: p.States, Fleet: p.Fleet, Regrouper: regrouper, Bus: p.Bus}
	return &Controller{
		db:         p.DB,
		log:        log,
		home:       keeper,
		leader:     leader.New(p.DB, p.States, changer, log, metrics),
		upkeep:     leader.NewUpkeep(upkeep, log, metrics),
		mover:      moves.New(moves.Parts{DB: p.DB, Changer: changer, States: p.States, Fleet: p.Fleet}, log, metrics),
		repairer:   repair.New(repaired, log, metrics),
		configurer: configure.New(configured, log),
		regrouper:  regrouper,
		inspector:  inspect.New(inspected),
		auditor:    auditor,
	}
}

// Run leads whenever no other process does, until ctx ends. Leader or not, it vouches for the database,
// and reports what this process's audits find.
func (c *Controller) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { loop.Every(ctx, c.log, "vouch for the database", home.Interval, c.home.Step) })
	tasks.Go(func() { new(pulse.Sender).Run(ctx, c.log, c.db, c.auditor.Report) })

	c.leader.Run(ctx, c.duties, c.resetGauges)
}

// duties returns all that the leader does. It is called anew each time that this process begins to lead.
func (c *Controller) duties() []leader.Duty {
	return []leader.Duty{
		{Name: "advance moves", Step: c.mover.NewAdvancer().Step},
		{Name: "finish warm-ups", Step: c.mover.FinishWarmups},
		{Name: "warm flushed families", Step: c.mover.Rewarm},
		{Name: "check the shards", Step: c.repairer.NewChecker().Step},
		{Name: "scrub flushed values", Step: c.repairer.Scrub},
		{Name: "fetch parked keys", Step: c.repairer.NewRescuer().Step},
		{Name: "take shards back", Step: c.repairer.NewRecaller().Step},
		{Name: "activate families", Step: c.configurer.NewActivator().Step},
		{Name: "retire removed families", Step: c.configurer.Retire},
		{Name: "release withheld keys", Step: c.regrouper.NewReleaser().Step},
		{Name: "watch the tables", Step: c.configurer.WatchTables},
		{Name: "derive rules again", Step: c.configurer.NewRederiver().Step},
		{Name: "watch the slot", Step: c.configurer.WatchSlot},
		{Name: "audit a sample", Step: c.auditor.NewSampler().Step},
		{Name: "relay events", Step: c.upkeep.RelayEvents},
		{Name: "keep keys warm", Step: c.upkeep.KeepWarm},
		{Name: "copy the hot keys", Step: c.upkeep.CopyHotKeys},
		{Name: "measure the fleet", Step: c.upkeep.Measure},
		{Name: "guard the WAL", Step: c.upkeep.GuardWAL},
		{Name: "drop leftover slots", Step: c.home.DropLeftoverSlots},
		{Name: "prune old records", Step: c.upkeep.NewPruner().Step},
	}
}

// resetGauges keeps a process that no longer leads from reporting old figures beside the new leader's.
func (c *Controller) resetGauges() {
	c.upkeep.ResetGauges()
	c.repairer.ResetGauges()
}
