// Package leases reads the values of families from shards, and stores them there under leases.
//
// To store a value, take a lease on its key (Lease), then read the value, then store it (Fill). A clear
// removes the lease with the value, so a read that a write has overtaken is never stored.
//
// Read lease.go first, with script/lua/lease.lua and fill.lua beside it. read.go is the path
// of a hit, and merge.go puts the reads of many callers into one command. members.go is for the keys of groups.
package leases

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/clears"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Store works over the data connections, so it reaches only trusted shards. Its
// methods on several keys return an outcome for each, since shards fail one by one.
type Store struct {
	pool     *shardpool.Pool
	clearer  *clears.Clearer
	queues   shardpool.PerShard[*readQueues]
	replicas shardpool.PerShard[*replicaSet]
}

// New returns a Store on the shards of pool, which must not have been used yet.
func New(pool *shardpool.Pool, clearer *clears.Clearer) *Store {
	return &Store{
		pool:     pool,
		clearer:  clearer,
		queues:   shardpool.Attach(pool, func(s *shardpool.Shard) *readQueues { return newReadQueues(s, pool.Timeout()) }),
		replicas: shardpool.Attach(pool, func(s *shardpool.Shard) *replicaSet { return newReplicaSet(s, pool.Options()) }),
	}
}

// NewToken returns a token that has never been used. Use each for one Lease call.
func NewToken() keystate.Token {
	// Rule unique-token: each lease has a token of its own. Without it: a reader leases a key and loads the old row; the key
	// is cleared; a second reader leases it; the first takes that lease for its own, and stores the old value.
	return keystate.Token(rand.Text())
}

// NewYieldingToken is NewToken for work in the background. A Lease with an ordinary
// token takes its leases over, so no reader waits for it.
func NewYieldingToken() keystate.Token { return "~" + NewToken() }

// Lease takes a lease on each key that is missing, and returns the state of all
// keys afterwards. The caller is the filler of those whose Token is its own.
func (s *Store) Lease(
	ctx context.Context, layout *topology.Layout, side topology.Side, token keystate.Token, ttl time.Duration, keys []string,
) []keystate.Entry {
	lease := func(ctx context.Context, backend shardconn.Backend, batch sameKind) ([]keystate.Entry, error) {
		own := []any{string(token), script.Milliseconds(ttl)}
		reply, err := batch.run(ctx, backend, script.Lease, layout.Epoch, own, script.WithFamilies(nil, layout, batch.Keys)).Slice()
		if len(reply) == 0 { // the script's short way to say that it has leased them all
			return slices.Repeat([]keystate.Entry{{State: keystate.Leased, Token: token}}, len(batch.Keys)), err
		}
		return stateEntries(reply), err
	}
	return s.pool.Gather(ctx, layout, side, keys, byKind(layout, lease))
}

// Fill gives keys[i] the State, Value and TTL of entries[i], where token still
// has the lease. Missing gives the lease up, and Leased extends it. It returns
// nil for each key that it changed.
func (s *Store) Fill(
	ctx context.Context, layout *topology.Layout, side topology.Side, token keystate.Token, keys []string, entries []keystate.Entry,
) []error {
	return errorsOf(s.pool.Gather(ctx, layout, side, keys, storing(script.Fill, layout, token, entries)))
}

// storing returns the call of fill or renew, which take the same arguments. The entries that it gives have only an Err.
func storing(pair script.Pair, layout *topology.Layout, token keystate.Token, entries []keystate.Entry) shardpool.Fetch {
	return byKind(layout, func(ctx context.Context, backend shardconn.Backend, batch sameKind) ([]keystate.Entry, error) {
		code, keys := pair.Keys, batch.Keys
		if batch.hashes != nil {
			code, keys = pair.Members, batch.hashes
		}
		args := make([]any, 0, 1+4*len(keys))
		args = append(args, string(token))
		for j, i := range batch.Indexes {
			if batch.hashes != nil {
				args = append(args, batch.Keys[j])
			}
			args = append(args, int(entries[i].State), entries[i].Value, script.Milliseconds(entries[i].TTL))
		}

		changed, err := backend.Run(ctx, code, layout.Epoch, keys, args...).Int64Slice()
		outcomes := make([]keystate.Entry, len(changed))
		for i := range changed {
			if changed[i] == 0 {
				outcomes[i].Err = shardconn.ErrLeaseLost
			}
		}
		return outcomes, err
	})
}

func errorsOf(outcomes []keystate.Entry) []error {
	errs := make([]error, len(outcomes))
	for i, outcome := range outcomes {
		errs[i] = outcome.Err
	}
	return errs
}
