package shardpool

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Batch is at most shardconn.BatchKeys of a caller's keys, all with one holder.
type Batch struct {
	Node topology.Node
	Keys []string
	// Indexes has the place of each key among the caller's.
	Indexes []int
}

// Scatter deals keys out to their holders on one side. It calls for all holders at once,
// and for each a batch at a time, until that holder's first failure.
func Scatter(layout *topology.Layout, side topology.Side, keys []string, call func(Batch) error) shardconn.Failures {
	var holders []topology.Node
	indexesOf := map[topology.Node][]int{}
	for i, key := range keys {
		n := layout.Holder(side, key)
		if indexesOf[n] == nil {
			holders = append(holders, n)
		}
		indexesOf[n] = append(indexesOf[n], i)
	}

	return shardconn.Each(holders, func(n topology.Node) error {
		for indexes := range slices.Chunk(indexesOf[n], shardconn.BatchKeys) {
			batch := Batch{Node: n, Keys: make([]string, len(indexes)), Indexes: indexes}
			for j, i := range indexes {
				batch.Keys[j] = keys[i]
			}
			if err := call(batch); err != nil {
				return err
			}
		}
		return nil
	})
}

// Fetch returns an entry for each key of a batch.
type Fetch func(context.Context, shardconn.Backend, Batch) ([]keystate.Entry, error)

// Gather is Scatter on the data connections, and returns the entries in the order of keys.
// Once a node has failed, its other batches get the same error and are not sent.
func (p *Pool) Gather(
	ctx context.Context, layout *topology.Layout, side topology.Side, keys []string, fetch Fetch,
) []keystate.Entry {
	all := make([]keystate.Entry, len(keys))
	answered := make([]bool, len(keys))
	failed := Scatter(layout, side, keys, func(batch Batch) error {
		return p.OnData(ctx, layout, batch.Node, func(ctx context.Context, backend shardconn.Backend) error {
			entries, err := fetch(ctx, backend, batch)
			if err != nil {
				return err
			}
			for j, i := range batch.Indexes {
				all[i] = entries[j]
				answered[i] = true
			}
			return nil
		})
	})

	for i, key := range keys {
		if !answered[i] {
			all[i] = keystate.Entry{Err: failed[layout.Holder(side, key)]}
		}
	}
	return all
}
