// Package inspect tells an operator how the deployment is doing. It changes no ring, configuration or cached value.
//
// There is a file for each question. Read status.go first.
//
//	status.go    the ring, the families and the moves; shards.go and filling.go have its part on the servers
//	doctor.go    what is wrong with Postgres, Kafka or a shard, and the fix
//	locate.go    where a key lies
//	explain.go   a key's value, and the way of its last invalidation
//	overview.go  what the dashboard shows
package inspect

import (
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Parts is what an Inspector works with.
type Parts struct {
	DB     *control.DB
	States *control.Watcher
	Fleet  *shards.Fleet
	Bus    *kafka.Bus // nil with no Kafka
	Origin *origin.Origin
	Home   *home.Keeper
	// Auditor compares the key that is explained with Postgres.
	Auditor *audit.Auditor
}

// Inspector answers in any admin process, leader or not. It is safe for concurrent use.
type Inspector struct {
	db      *control.DB
	states  *control.Watcher
	fleet   *shards.Fleet
	bus     *kafka.Bus
	origin  *origin.Origin
	home    *home.Keeper
	auditor *audit.Auditor
}

// New returns an Inspector that answers at once.
func New(p Parts) *Inspector {
	return &Inspector{db: p.DB, states: p.States, fleet: p.Fleet, bus: p.Bus, origin: p.Origin, home: p.Home, auditor: p.Auditor}
}

// route is that of this process. The invalidators have the same, if they were given the same variables.
func (in *Inspector) route() config.Route { return in.states.Current().Config.Route(in.bus != nil) }
