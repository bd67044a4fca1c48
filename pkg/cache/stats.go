package cache

import "sync/atomic"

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
	Epoch          int64  // of the ring in use
}

type counters struct {
	l1Hits, hits, copied, coalesced, misses, uncached, shardErrors atomic.Uint64
}

// Stats returns the client's counts.
func (c *Client) Stats() Stats {
	return Stats{
		L1Hits: c.stats.l1Hits.Load(), Hits: c.stats.hits.Load(), Copied: c.stats.copied.Load(),
		Coalesced: c.stats.coalesced.Load(), Misses: c.stats.misses.Load(), Uncached: c.stats.uncached.Load(),
		ShardErrors: c.stats.shardErrors.Load(), Queries: c.origin.Queries.Load(), LoadedKeys: c.origin.Keys.Load(),
		ReplicaQueries: c.origin.ReplicaQueries.Load(), Epoch: c.states.Current().Epoch,
	}
}
