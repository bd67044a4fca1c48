// Package strays looks for the copies of plain keys that lie on the wrong server, and carries such keys to their holders.
// Package core/takeover decides which.
package strays

import (
	"context"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

const (
	// exportBytes ends a batch of dumps. One key is never split.
	exportBytes = 4 << 20
	// maxKeyBytes is the most that Redis takes in one argument. A takeover has refused far smaller keys before it began.
	maxKeyBytes = 512 << 20
	// maxTTL, in milliseconds, keeps a key's end from overflowing.
	maxTTL = 1 << 52
)

// Herder works over the control connections.
type Herder struct{ pool *shardpool.Pool }

// New returns a Herder of the shards in pool.
func New(pool *shardpool.Pool) *Herder { return &Herder{pool: pool} }

// Copied returns those of keys that exist on any of the servers which places gives for them.
func (h *Herder) Copied(
	ctx context.Context, layout *topology.Layout, keys []string, places func(key string) []topology.Node,
) (map[string]bool, error) {
	asked := map[topology.Node][]string{}
	for _, key := range keys {
		for _, n := range places(key) {
			asked[n] = append(asked[n], key)
		}
	}

	copied := map[string]bool{}
	for n, batch := range asked {
		exists, err := h.run(ctx, layout, n, script.Probe, batch).BoolSlice()
		if err != nil {
			return nil, err
		}
		for i, key := range batch {
			copied[key] = copied[key] || exists[i]
		}
	}
	return copied, nil
}

// Rehome copies keys from n to their holders, with their type and time to live. No client may be using them.
// A holder keeps a key that it has, unless replace is set.
func (h *Herder) Rehome(ctx context.Context, layout *topology.Layout, n topology.Node, keys []string, replace bool) error {
	for len(keys) > 0 {
		exported, err := h.run(ctx, layout, n, script.Export, keys, exportBytes, maxKeyBytes).StringSlice()
		if err != nil {
			return err
		}
		count := len(exported) / 2
		if err := h.restore(ctx, layout, keys[:count], exported, replace); err != nil {
			return err
		}
		keys = keys[count:]
	}
	return nil
}

// restore gives keys to their holders. exported has the dump and the PTTL of each.
func (h *Herder) restore(ctx context.Context, layout *topology.Layout, keys, exported []string, replace bool) error {
	return shardpool.Scatter(layout, topology.Target, keys, func(batch shardpool.Batch) error {
		var living []string
		args := []any{replace}
		for _, i := range batch.Indexes {
			dump := exported[2*i]
			ttl, _ := strconv.ParseInt(exported[2*i+1], 10, 64)
			if dump != "" && ttl != 0 {
				living = append(living, keys[i])
				args = append(args, dump, min(max(ttl, 0), maxTTL))
			}
		}
		return h.run(ctx, layout, batch.Node, script.Rehome, living, args...).Err()
	}).OrNil()
}

// run calls a script on n, under layout's epoch.
func (h *Herder) run(
	ctx context.Context, layout *topology.Layout, n topology.Node, code *script.Script, keys []string, args ...any,
) *redis.Cmd {
	var reply any
	err := h.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
		reply, err = backend.Run(ctx, code, layout.Epoch, keys, args...).Result()
		return err
	})
	return redis.NewCmdResult(reply, err)
}
