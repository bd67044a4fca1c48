// Package pipeline carries changed rows from either of capture's sources to its outlet.
//
// It has two ends, which run side by side. The source calls the Collector (collector.go, to read first),
// which fills a batch. The Sender (sender.go) takes that batch whenever it has finished the one before.
// Between them is a queue of one batch, so a slow outlet slows the source and takes no more memory.
package pipeline

import (
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/wal"
	"github.com/stokercache/stoker/internal/service/capture/outlet"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Parts is what a pipeline works with.
type Parts struct {
	DB     *control.DB
	States *control.Watcher
	Origin *origin.Origin // for lookups
	Fleet  *shards.Fleet  // to tell a restore of Postgres from a restart
	Log    *slog.Logger

	Lookups        prometheus.Counter
	VisibilityWait prometheus.Gauge
}

// New returns the two ends of a pipeline that starts under state, where the record from left off.
func New(parts Parts, state *deployment.State, from replication.Record, to outlet.Outlet) (*Collector, *Sender) {
	pending := newQueue()
	collector := &Collector{
		parts:   parts,
		pending: pending,
		outlet:  to,
		state:   state,
		history: wal.NewHistory(from.ServerStarted, from.LastBarrier),
		tally:   change.NewTally(),
	}
	sender := &Sender{
		parts:       parts,
		pending:     pending,
		outlet:      to,
		incarnation: state.Incarnation,
		shapes:      from.Shapes,
	}
	return collector, sender
}
