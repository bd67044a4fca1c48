package warm

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// maxShardsAsked bounds the shards that are asked about their memory after one batch.
const maxShardsAsked = 8

// Sensor looks for pressure on Postgres and on the shards. It is safe for concurrent use.
type Sensor struct {
	db      *control.DB
	fleet   *shards.Fleet
	askedAt atomic.Int64 // by uptime
}

// NewSensor returns a Sensor that has not asked the servers yet.
func NewSensor(db *control.DB, fleet *shards.Fleet) *Sensor { return &Sensor{db: db, fleet: fleet} }

// Sense returns the first pressure that it finds after a batch of keys, given the batch's slowest query.
// It passes over a server that does not answer: that fails the next batch too, where it is reported.
func (s *Sensor) Sense(ctx context.Context, state *deployment.State, keys []string, slowest time.Duration) throttle.Pressure {
	if pressure := throttle.QueryPressure(slowest, state.Config.Warmup.SlowQuery); !pressure.None() {
		return pressure
	}
	if !s.takeTurnToAsk(uptime.Now()) {
		return throttle.Pressure{}
	}
	if pressure := s.askPostgres(ctx); !pressure.None() {
		return pressure
	}
	return s.askShards(ctx, state.Layout, keys)
}

// takeTurnToAsk lets one caller ask the servers, as often as the throttle can act on an answer.
func (s *Sensor) takeTurnToAsk(now time.Duration) bool {
	last := s.askedAt.Load()
	if last != 0 && int64(now)-last < int64(throttle.SlowEvery) {
		return false
	}
	return s.askedAt.CompareAndSwap(last, int64(now))
}

func (s *Sensor) askPostgres(ctx context.Context) throttle.Pressure {
	used, limit, err := jobs.Connections(ctx, s.db.Conn)
	if err != nil {
		return throttle.Pressure{}
	}
	return throttle.ConnectionPressure(used, limit)
}

// askShards asks the targets of keys about their memory.
func (s *Sensor) askShards(ctx context.Context, layout *topology.Layout, keys []string) throttle.Pressure {
	asked := map[topology.Node]bool{}
	for _, key := range keys {
		node := layout.Holder(topology.Target, key)
		if asked[node] || len(asked) == maxShardsAsked {
			continue
		}
		asked[node] = true

		report, _ := s.fleet.Inspect(ctx, layout, node)
		if pressure := throttle.MemoryPressure(node.ID, report.UsedMemory, report.MaxMemory); !pressure.None() {
			return pressure
		}
	}
	return throttle.Pressure{}
}
