// Package shelf keeps the scripts that the proxy's clients load on every shard, where any other proxy finds them.
// They are kept as text in a hash, since Redis gives no script's text back.
package shelf

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Shelf is safe for concurrent use.
type Shelf struct{ pool *shardpool.Pool }

// New returns the Shelf on the shards of pool.
func New(pool *shardpool.Pool) *Shelf { return &Shelf{pool: pool} }

// Put keeps a script on each shard that is to stay in the ring. It fails only if none has taken it.
func (s *Shelf) Put(ctx context.Context, layout *topology.Layout, sha, text string) error {
	nodes := layout.Target.Nodes()
	failed := s.onEach(ctx, layout, nodes, func(ctx context.Context, backend shardconn.Backend) error {
		return backend.Run(ctx, script.Shelve, layout.Epoch, nil, sha, text).Err()
	})
	if len(failed) < len(nodes) {
		return nil
	}
	return failed.OrNil()
}

// Found is what the shards have of a script.
type Found struct {
	Text string
	// Has counts the shards that have the text, and Lacks those that have answered without it. One that fails counts in neither.
	Has, Lacks int
}

// Get asks every shard for a script.
func (s *Shelf) Get(ctx context.Context, layout *topology.Layout, sha string) (found Found) {
	var mu sync.Mutex
	_ = s.onEach(ctx, layout, layout.Nodes(), func(ctx context.Context, backend shardconn.Backend) error {
		text, err := backend.Run(ctx, script.Shelved, layout.Epoch, nil, sha).Text()
		mu.Lock()
		defer mu.Unlock()
		switch {
		case errors.Is(err, redis.Nil):
			found.Lacks++
		case err != nil:
			return err
		default:
			found.Text = text
			found.Has++
		}
		return nil
	})
	return found
}

// Empty forgets every script, and has each server drop those that it has compiled. Stoker's own are loaded again as they are needed.
func (s *Shelf) Empty(ctx context.Context, layout *topology.Layout) error {
	return s.onEach(ctx, layout, layout.Nodes(), func(ctx context.Context, backend shardconn.Backend) error {
		if err := backend.Run(ctx, script.Unshelve, layout.Epoch, nil).Err(); err != nil {
			return err
		}
		return backend.FlushScripts(ctx)
	}).OrNil()
}

// Compiled is Get for a script that was loaded on the servers directly, and so has no Text.
func (s *Shelf) Compiled(ctx context.Context, layout *topology.Layout, sha string) (found Found) {
	var mu sync.Mutex
	_ = s.onEach(ctx, layout, layout.Nodes(), func(ctx context.Context, backend shardconn.Backend) error {
		server, isLone := backend.(*shardconn.Server)
		if !isLone {
			return nil
		}
		answers, err := server.Client.ScriptExists(ctx, sha).Result()
		mu.Lock()
		defer mu.Unlock()
		if slices.Contains(answers, true) {
			found.Has++
		} else {
			found.Lacks++
		}
		return err
	})
	return found
}

func (s *Shelf) onEach(ctx context.Context, layout *topology.Layout, nodes []topology.Node, call shardpool.Call) shardconn.Failures {
	return shardconn.Each(nodes, func(n topology.Node) error { return s.pool.OnData(ctx, layout, n, call) })
}
