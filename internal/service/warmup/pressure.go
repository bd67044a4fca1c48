package warmup

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	databaseFloor = 1.0 / 64
	// memoryFloor is higher, since a cache that evicts is always near its maxmemory.
	memoryFloor = 1.0 / 4
	memoryShare = 0.9
)

// pressure is a reason to slow down, to no less than floor of the rate. The zero value is none.
type pressure struct {
	reason string
	floor  float64
}

// sensor looks for pressure after a batch. It asks the servers at most twice a second.
type sensor struct {
	db      *control.DB
	fleet   *shards.Fleet
	askedAt atomic.Int64
}

func (s *sensor) sense(ctx context.Context, state *deployment.State, keys []string, slowest time.Duration) pressure {
	if limit := state.Config.Warmup.SlowQuery; slowest > limit {
		return pressure{fmt.Sprintf("a query took %v, and warmup.slow_query is %v", slowest.Round(time.Millisecond), limit), databaseFloor}
	}
	last, now := s.askedAt.Load(), time.Now().UnixNano()
	if now-last < int64(slowEvery) || !s.askedAt.CompareAndSwap(last, now) {
		return pressure{}
	}
	// A server that does not answer here fails the next batch too, which is reported.
	var limit, used int
	err := s.db.QueryRow(ctx, `
		SELECT current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int, sum(numbackends)::int
		FROM pg_stat_database`).Scan(&limit, &used)
	if err == nil && limit-used < max(3, limit/10) {
		return pressure{fmt.Sprintf("Postgres has %d of %d connections free", max(0, limit-used), limit), databaseFloor}
	}
	asked := map[topology.Node]bool{}
	for _, key := range keys {
		if n := state.Holder(topology.Target, key); !asked[n] && len(asked) < 8 {
			asked[n] = true
			if r, _ := s.fleet.Inspect(ctx, state.Layout, n); r.MaxMemory > 0 && float64(r.UsedMemory) >= memoryShare*float64(r.MaxMemory) {
				return pressure{fmt.Sprintf("shard %s is at %d%% of its maxmemory", n.ID, 100*r.UsedMemory/r.MaxMemory), memoryFloor}
			}
		}
	}
	return pressure{}
}
