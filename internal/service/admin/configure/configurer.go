// Package configure changes what a deployment caches, and sets it up in the database or removes it from there.
// Which families a change holds, and when the hold ends, is decided in package core/activation.
//
// Read apply.go first, and then:
//
//	plan.go      checking a file, and saying what it would do
//	save.go      publishing the tables, and storing a configuration with its hold
//	activate.go  the leader's duty that ends the hold
//	retire.go    the leader's duty that removes the values of families that are gone
//	tables.go    the leader's duty that answers DDL on the tables
//	rederive.go  the leader's duty that answers a replaced view or function
//	slot.go      the leader's duty that holds every family while there is no slot
//	import.go    making a pool of twemproxy the ring
//	upgrade.go   taking the deployment to the latest format
//	teardown.go  removing Stoker
package configure

import (
	"log/slog"

	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/regroup"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Parts is what a Configurer works with.
type Parts struct {
	DB        *control.DB
	Changer   *leader.Changer
	States    *control.Watcher
	Fleet     *shards.Fleet
	Regrouper *regroup.Regrouper
	// Bus is nil with no Kafka.
	Bus *kafka.Bus
}

// Configurer takes the requests about the configuration, and has the duties that follow them up. It is safe for concurrent use.
type Configurer struct {
	db        *control.DB
	changer   *leader.Changer
	states    *control.Watcher
	fleet     *shards.Fleet
	regrouper *regroup.Regrouper
	bus       *kafka.Bus
	log       *slog.Logger
}

// New returns a Configurer that takes requests at once.
func New(p Parts, log *slog.Logger) *Configurer {
	return &Configurer{db: p.DB, changer: p.Changer, states: p.States, fleet: p.Fleet, regrouper: p.Regrouper, bus: p.Bus, log: log}
}
