// Package shards joins the parts that do all of Stoker's Redis I/O under a ring. pkg/shards offers some of it to others.
//
// Every call takes the caller's Layout, and carries its epoch to the shard. A Fleet's methods come from these packages:
//
//	leases     Get, Peek and Spread read values. Lease and Fill, Due and Renew, and Put store them.
//	clears     Clear, Flush, Scrub and Sweep remove keys. Stamp and PassBarrier make a shard announce, and Follow listens.
//	repairs    Inspect reports on a server. Empty, CatchUp and Readopt make it trusted.
//	plainkeys  Forward carries the proxy's commands.
//	changes    Listen hears which keys change.
//	pulls      Pull and Restore move plain keys.
//	strays     Copied looks for other copies of keys, and Rehome carries keys for a takeover.
//
// Its fields Keyspace and Shelf list the keys of the shards, and keep clients' scripts on them.
//
// They all stand on four more:
//
//	shardpool  keeps each shard's connections and circuit breaker, and deals keys out to their holders.
//	cluster    lets a Redis Cluster stand behind a shard.
//	shardconn  connects to one server, and has the errors.
//	script     has the Lua, in which most rules of the protocol are enforced.
//
// Start with leases.Store.Lease, leases.Store.Fill and clears.Clearer.Clear, which are the heart of the protocol.
package shards

import (
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/store/redis/changes"
	"github.com/stokercache/stoker/internal/store/redis/clears"
	"github.com/stokercache/stoker/internal/store/redis/keyspace"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/pulls"
	"github.com/stokercache/stoker/internal/store/redis/repairs"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
	"github.com/stokercache/stoker/internal/store/redis/shelf"
	"github.com/stokercache/stoker/internal/store/redis/strays"
)

// Options applies to every shard of a Fleet. The default Timeout is 1s.
// pkg/shards.Options is converted to it, so the two must have the same fields.
type Options shardconn.Options

// OptionsOf returns the options for every shard that the variables give.
func OptionsOf(e env.Env) Options {
	return Options{
		Username:         e.RedisUser,
		Password:         e.RedisPass,
		SentinelPassword: e.SentinelPass,
		TLS:              e.RedisTLS.Loaded(),
		Timeout:          e.RedisTimeout,
	}
}

// Fleet is one process's way to all shards. It is safe for concurrent use.
type Fleet struct {
	*leases.Store
	*clears.Clearer
	*repairs.Repairer
	*plainkeys.Forwarder
	*pulls.Puller
	*changes.Source
	*strays.Herder

	Keyspace *keyspace.Lister
	Shelf    *shelf.Shelf

	pool *shardpool.Pool
}

// NewFleet returns a Fleet that connects on first use.
func NewFleet(o Options) *Fleet {
	pool := shardpool.New(shardconn.Options(o))
	clearer := clears.New(pool)
	puller := pulls.New(pool)
	return &Fleet{
		Store:     leases.New(pool, clearer),
		Clearer:   clearer,
		Repairer:  repairs.New(pool),
		Forwarder: plainkeys.New(pool, puller),
		Source:    changes.New(pool),
		Puller:    puller,
		Keyspace:  keyspace.New(pool),
		Shelf:     shelf.New(pool),
		Herder:    strays.New(pool),
		pool:      pool,
	}
}

// Close closes every connection. Later calls fail with shardconn.ErrUnavailable.
func (f *Fleet) Close() { f.pool.Close() }
