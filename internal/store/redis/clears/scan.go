package clears

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Page returns about count of n's keys, from a cursor on, and the next cursor. That is 0 at the end, as for SCAN.
func (c *Clearer) Page(
	ctx context.Context, layout *topology.Layout, n topology.Node, cursor uint64, count int,
) (keys []string, next uint64, err error) {
	return c.page(ctx, layout, n, "", cursor, count)
}

// page is Page for the keys that begin with prefix. It leaves out Stoker's own.
func (c *Clearer) page(
	ctx context.Context, layout *topology.Layout, n topology.Node, prefix string, cursor uint64, count int,
) (keys []string, next uint64, err error) {
	err = c.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
		keys, next, err = backend.Page(ctx, cursor, shardconn.WithPrefix(prefix), count)
		return err
	})
	return slices.DeleteFunc(keys, topology.IsOwn), next, err
}

// Survey visits, in batches, at least the matching keys that n holds throughout. It changes nothing.
func (c *Clearer) Survey(
	ctx context.Context, layout *topology.Layout, n topology.Node, match func(string) bool, visit func([]string) error,
) error {
	return c.scan(ctx, layout, n, "", match, visit)
}

// scan visits, in batches, at least the matching keys that n holds throughout. Each page has a time-out of its own.
func (c *Clearer) scan(
	ctx context.Context, layout *topology.Layout, n topology.Node,
	prefix string, match func(string) bool, visit func([]string) error,
) error {
	if s, err := c.pool.Shard(layout, n); err == nil && s.Cluster != nil {
		return shardconn.Explain(n, s.Cluster.Scan(ctx, prefix, match, visit))
	}
	return shardconn.Walk(c.pager(ctx, layout, n)(prefix), match, visit)
}

// pager returns the way through the keys of a lone server that begin with some prefix.
func (c *Clearer) pager(ctx context.Context, layout *topology.Layout, n topology.Node) func(prefix string) shardconn.Pager {
	return func(prefix string) shardconn.Pager {
		return func(cursor uint64) ([]string, uint64, error) {
			return c.page(ctx, layout, n, prefix, cursor, shardconn.ScanCount)
		}
	}
}

// Weigh returns the bytes that each of some keys takes on a lone server.
func (c *Clearer) Weigh(ctx context.Context, layout *topology.Layout, n topology.Node, keys []string) ([]int64, error) {
	return c.call(ctx, layout, n, script.Weigh, keys).Int64Slice()
}
