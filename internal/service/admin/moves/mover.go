// Package moves changes the ring. Any admin process queues and steers moves, and the leader carries them out.
// The decisions are in package core/move, whose doc describes a move's life.
//
// Follow a move through the files in this order:
//
//	submit.go    a request is checked and queued; preview.go says what it would do
//	advance.go   the leader takes the move that has the turn one step further
//	join.go      the servers that join are emptied
//	launch.go    its first epoch is published, with its warm-up and its events
//	drain.go     the old owners are swept, and it ends
//	steer.go     an operator pauses, cancels or rolls it back
//	progress.go  the API describes it
//
// Apart from that, rewarm.go starts the warm-up that follows a flush. takeover.go ends an import, after census.go has looked at its keys.
package moves

import (
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Parts is what a Mover works with.
type Parts struct {
	DB      *control.DB
	Changer *leader.Changer
	States  *control.Watcher
	Fleet   *shards.Fleet
}

// Mover takes the requests about moves, and has the duties that carry them out. It is safe for concurrent use.
type Mover struct {
	db      *control.DB
	changer *leader.Changer
	states  *control.Watcher
	fleet   *shards.Fleet
	carrier *warm.Carrier
	log     *slog.Logger
	carried prometheus.Counter
}

// New registers the metric of carried keys.
func New(p Parts, log *slog.Logger, metrics prometheus.Registerer) *Mover {
	return &Mover{
		db:      p.DB,
		changer: p.Changer,
		states:  p.States,
		fleet:   p.Fleet,
		carrier: warm.NewCarrier(p.DB, p.Fleet),
		log:     log,
		carried: promauto.With(metrics).NewCounter(prometheus.CounterOpts{
			Name: "stoker_carried_keys_total",
			Help: "Keys copied from their old owner while draining.",
		}),
	}
}
