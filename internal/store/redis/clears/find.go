package clears

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Find returns the first key of a lone server that matches, or "" if no key that it holds throughout does.
// The server need be neither trusted nor in the layout.
func (c *Clearer) Find(ctx context.Context, layout *topology.Layout, n topology.Node, match func(key string) bool) (string, error) {
	var cursor uint64
	for {
		keys, next, err := c.Page(ctx, layout, n, cursor, shardconn.ScanCount)
		if i := slices.IndexFunc(keys, match); i >= 0 {
			return keys[i], nil
		}
		if err != nil || next == 0 {
			return "", err
		}
		cursor = next
	}
}
