package throttle

import (
	"fmt"
	"time"
)

const (
	databaseFloor = 1.0 / 64
	// memoryFloor is higher, since a cache that evicts is always near its maxmemory.
	memoryFloor = 1.0 / 4
	// nearlyFull is the share of its maxmemory from which a shard is under pressure.
	nearlyFull = 0.9
)

// Pressure is a reason to slow down. The zero value is none.
type Pressure struct {
	Reason string
	Floor  float64 // the least share of the rate that this pressure leaves
}

// None reports whether there is no reason to slow down.
func (p Pressure) None() bool { return p.Reason == "" }

// QueryPressure judges the slowest query of a batch against the setting warmup.slow_query.
func QueryPressure(slowest, limit time.Duration) Pressure {
	if slowest <= limit {
		return Pressure{}
	}
	reason := fmt.Sprintf("a query took %v, and warmup.slow_query is %v", slowest.Round(time.Millisecond), limit)
	return Pressure{Reason: reason, Floor: databaseFloor}
}

// ConnectionPressure judges Postgres's connections. A tenth of them, and at least three, must be free.
func ConnectionPressure(used, limit int) Pressure {
	free := limit - used
	if free >= max(3, limit/10) {
		return Pressure{}
	}
	reason := fmt.Sprintf("Postgres has %d of %d connections free", max(0, free), limit)
	return Pressure{Reason: reason, Floor: databaseFloor}
}

// MemoryPressure judges the bytes that a shard uses against its maxmemory, of which 0 is no limit.
func MemoryPressure(shard string, used, limit int64) Pressure {
	if limit <= 0 || float64(used) < nearlyFull*float64(limit) {
		return Pressure{}
	}
	reason := fmt.Sprintf("shard %s is at %d%% of its maxmemory", shard, 100*used/limit)
	return Pressure{Reason: reason, Floor: memoryFloor}
}
