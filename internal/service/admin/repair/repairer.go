// Package repair keeps the shards of the ring fit for use. All of it runs in the leader.
// The decisions are in package core/health.
//
// Read check.go first: once a second it calls every shard, and acts on the answers with
//
//	mend.go      bringing back a shard that may have missed clears; replay.go reads those from Kafka
//	term.go      the new term under which such a shard is trusted again
//	failover.go  forcing out the shards that keep failing; recall.go takes them back
//	rescue.go    fetching the plain keys of those that answer again in time
//	scrub.go     removing the values that flushes have ended
//	alerts.go    the events about memory
//	metrics.go   the gauges of each shard
package repair

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// checkInterval is how often the shards, and the exiles, are called.
const checkInterval = time.Second

// Parts is what a Repairer works with.
type Parts struct {
	DB      *control.DB
	Changer *leader.Changer
	States  *control.Watcher
	Fleet   *shards.Fleet
	Home    *home.Keeper
	// Bus has the invalidations that a shard catches up on. It is nil with no Kafka.
	Bus *kafka.Bus
}

// Repairer has the duties that look after shards: the Checker, the Recaller, the Rescuer and Scrub.
type Repairer struct {
	db      *control.DB
	changer *leader.Changer
	states  *control.Watcher
	fleet   *shards.Fleet
	home    *home.Keeper
	bus     *kafka.Bus
	log     *slog.Logger
	metrics *metrics

	// reports is from the Checker's last check, or nil.
	reports atomic.Pointer[health.Reports]
}

// New registers the metrics of the ring and its shards.
func New(p Parts, log *slog.Logger, registry prometheus.Registerer) *Repairer {
	return &Repairer{
		db:      p.DB,
		changer: p.Changer,
		states:  p.States,
		fleet:   p.Fleet,
		home:    p.Home,
		bus:     p.Bus,
		log:     log,
		metrics: newMetrics(registry),
	}
}

// ResetGauges is for when the duties have stopped.
func (r *Repairer) ResetGauges() { r.metrics.resetGauges() }
