// Package clears removes keys from shards, and carries the news of that to clients on each shard's feed.
//
// Read clear.go first, with script/lua/clear.lua beside it. flush.go ends all keys of a family, and
// scan.go finds keys. feed.go passes barriers to a shard, and follows what the shard announces.
package clears

import (
	"context"
	"maps"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Clearer works over the control connections, so it reaches untrusted shards too, and no breaker stops it.
type Clearer struct{ pool *shardpool.Pool }

// New returns a Clearer of the shards in pool.
func New(pool *shardpool.Pool) *Clearer { return &Clearer{pool: pool} }

// Clear removes keys, with their leases, copies and groups, from all their holders but
// those in skip, and tells each shard's subscribers. Its error is a shardconn.Failures.
//
// A key is clear only if none of its holders failed or was skipped, and the
// epoch in Postgres is still layout's afterwards. Otherwise, clear it again.
func (c *Clearer) Clear(ctx context.Context, layout *topology.Layout, keys []string, skip ...topology.Node) error {
	keys = slices.DeleteFunc(slices.Clone(layout.Places(keys)), topology.IsOwn)
	failed := shardconn.Failures{}
	clearOn := func(side topology.Side) {
		maps.Copy(failed, shardpool.Scatter(layout, side, keys, func(batch shardpool.Batch) error {
			if slices.Contains(skip, batch.Node) {
				return nil
			}
			return c.run(ctx, layout, batch.Node, script.Clear, batch.Keys)
		}))
	}

	// Rule source-first: the source is cleared before the target. Without it: the target is cleared; a reader
	// leases it and copies the old value from the source; the source is cleared; the reader stores the old value.
	clearOn(topology.Source)

	// Rule clear-both-holders: a moving key is cleared on its source and on its target. Without it: only the holder that
	// serves is cleared; the other keeps the old value; a miss copies it from there, or reads switch to it.
	keys = slices.DeleteFunc(keys, func(key string) bool { return !layout.Moving(key) })
	clearOn(topology.Target)
	return failed.OrNil()
}

// Stamp raises n's fence to layout's epoch, which shuts out fills under older rings and
// tells subscribers to reload.
func (c *Clearer) Stamp(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	return c.run(ctx, layout, n, script.Clear, nil)
}

// Visit is Stamp by the leader, which leaves the number of its visit.
func (c *Clearer) Visit(ctx context.Context, layout *topology.Layout, n topology.Node, visit int64) error {
	return c.run(ctx, layout, n, script.Visit, nil, visit)
}

// Touch returns an error if n refuses writes. n need be neither trusted nor in the layout.
func (c *Clearer) Touch(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	return c.run(ctx, layout, n, script.Touch, nil)
}

// Seal shuts the processes of the first release out of n. It changes nothing if n has been sealed already.
func (c *Clearer) Seal(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	return c.run(ctx, layout, n, script.Seal, nil)
}

// Sweep stamps n and deletes the keys that layout's Target gives to another node. It
// passes each batch to before, if not nil, and then deletes the keys which that returns. It ends with
// ErrFenced once n has seen a later epoch.
func (c *Clearer) Sweep(
	ctx context.Context, layout *topology.Layout, n topology.Node, before func(keys []string) (doomed []string, _ error),
) error {
	if err := c.run(ctx, layout, n, script.Remove, nil); err != nil {
		return err
	}
	hasLeft := func(key string) bool { return layout.Holder(topology.Target, key) != n }
	err := c.scan(ctx, layout, n, "", hasLeft, func(keys []string) (err error) {
		if before != nil {
			keys, err = before(keys)
		}
		if err != nil {
			return err
		}
		return c.run(ctx, layout, n, script.Remove, keys)
	})
	if err != nil || layout.Target.Node(n.ID) == n {
		return err
	}
	return c.removeOwn(ctx, layout, n)
}

// removeOwn leaves a server that is leaving the ring with nothing but its marker, so that it can join again as an empty one.
func (c *Clearer) removeOwn(ctx context.Context, layout *topology.Layout, n topology.Node) error {
	var cursor uint64
	for {
		var keys []string
		err := c.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
			keys, cursor, err = backend.Page(ctx, cursor, shardconn.WithPrefix(topology.OwnPrefix), shardconn.BatchKeys)
			return err
		})
		if err != nil {
			return err
		}
		keys = slices.DeleteFunc(keys, func(key string) bool { return key == script.MarkerKey })
		if len(keys) > 0 {
			err = c.run(ctx, layout, n, script.Remove, keys)
		}
		if err != nil || cursor == 0 {
			return err
		}
	}
}

// run calls a script on n, under layout's epoch.
func (c *Clearer) run(
	ctx context.Context, layout *topology.Layout, n topology.Node, code *script.Script, keys []string, args ...any,
) error {
	return c.call(ctx, layout, n, code, keys, args...).Err()
}

// call is run with the script's reply.
func (c *Clearer) call(
	ctx context.Context, layout *topology.Layout, n topology.Node, code *script.Script, keys []string, args ...any,
) *redis.Cmd {
	var reply any
	err := c.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
		reply, err = backend.Run(ctx, code, layout.Epoch, keys, args...).Result()
		return err
	})
	return redis.NewCmdResult(reply, err)
}
