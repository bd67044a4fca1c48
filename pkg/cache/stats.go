package cache

import "github.com/stokercache/stoker/internal/base/figures"

// Stats counts what a client has done since Open. Each key that is read counts
// in one of the first six fields.
type Stats struct {
	L1Hits    uint64 // answered from memory
	Hits      uint64 // answered by the key's shard
	Copied    uint64 // answered by the shard that the key was moving from
	Coalesced uint64 // answered by another caller's load in this process
	Misses    uint64 // loaded from Postgres under a lease
	Uncached  uint64 // loaded from Postgres without one: no shard, a late heartbeat or a changing family

	ShardErrors    uint64 // keys whose shard failed
	Queries        uint64 // loads that reached Postgres
	LoadedKeys     uint64 // the keys that they asked for
	ReplicaQueries uint64 // those of Queries that the replica served
	Refreshed      uint64 // values that were loaded again before their end
	Oversized      uint64 // values that were served but not cached, as they have more than 1 MiB
	Epoch          int64  // of the ring in use
}

// Stats returns the client's counts.
func (c *Client) Stats() Stats {
	reads := figures.Total(c.Breakdown())
	counters := c.reader.Counters()
	origin := c.reader.Origin()
	return Stats{
		L1Hits:    reads.L1Hits,
		Hits:      reads.Hits,
		Copied:    reads.Copied,
		Coalesced: reads.Coalesced,
		Misses:    reads.Misses,
		Uncached:  reads.Uncached,

		ShardErrors:    counters.ShardErrors.Load(),
		Queries:        origin.Queries.Load(),
		LoadedKeys:     origin.Keys.Load(),
		ReplicaQueries: origin.ReplicaQueries.Load(),
		Refreshed:      counters.Refreshed.Load(),
		Oversized:      counters.Oversized.Load(),
		Epoch:          c.reader.State().Epoch,
	}
}

// Breakdown has the Reads of each of a client's Families and Shards, by name, and L1Lag: how long the
// latest heartbeat took from its commit to this process. Shards leaves out the reads from memory.
type Breakdown = figures.Breakdown

// Reads has the first six counts of Stats. For the reads that memory did not answer, Within maps each of
// several durations to the number that took no longer, and Time is the sum of their times.
type Reads = figures.Reads

// Breakdown returns the client's reads since Open. Package cachemetrics offers them to Prometheus.
func (c *Client) Breakdown() Breakdown { return c.reader.Breakdown() }
