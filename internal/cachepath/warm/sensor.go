package warm

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Sensor looks for pressure after a batch. It asks the servers at most twice a second.
type Sensor struct {
	db      *control.DB
	fleet   *shards.Fleet
	askedAt atomic.Int64
}

func (s *Sensor) Sense(ctx context.Context, state *deployment.State, keys []string, slowest time.Duration) throttle.Pressure {
	if limit := state.Config.Warmup.SlowQuery; slowest > limit {
		return throttle.Pressure{Reason: fmt.Sprintf("a query took %v, and warmup.slow_query is %v", slowest.Round(time.Millisecond), limit), Floor: throttle.DatabaseFloor}
	}
	last, now := s.askedAt.Load(), time.Now().UnixNano()
	if now-last < int64(throttle.SlowEvery) || !s.askedAt.CompareAndSwap(last, now) {
		return throttle.Pressure{}
	}
	// A server that does not answer here fails the next batch too, which is reported.
	var limit, used int
	err := s.db.QueryRow(ctx, `
		SELECT current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int, sum(numbackends)::int
		FROM pg_stat_database`).Scan(&limit, &used)
	if err == nil && limit-used < max(3, limit/10) {
		return throttle.Pressure{Reason: fmt.Sprintf("Postgres has %d of %d connections free", max(0, limit-used), limit), Floor: throttle.DatabaseFloor}
	}
	asked := map[topology.Node]bool{}
	for _, key := range keys {
		if n := state.Holder(topology.Target, key); !asked[n] && len(asked) < 8 {
			asked[n] = true
			if r, _ := s.fleet.Inspect(ctx, state.Layout, n); r.MaxMemory > 0 && float64(r.UsedMemory) >= throttle.MemoryShare*float64(r.MaxMemory) {
				return throttle.Pressure{Reason: fmt.Sprintf("shard %s is at %d%% of its maxmemory", n.ID, 100*r.UsedMemory/r.MaxMemory), Floor: throttle.MemoryFloor}
			}
		}
	}
	return throttle.Pressure{}
}

// NewSensor returns a Sensor, which is safe for concurrent use.
func NewSensor(db *control.DB, fleet *shards.Fleet) *Sensor { return &Sensor{db: db, fleet: fleet} }
