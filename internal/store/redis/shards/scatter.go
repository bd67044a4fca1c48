package shards

import (
	"context"
	"slices"
	"sync"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
)

// each runs call for all nodes at once and collects the failures.
func each[T comparable](nodes []T, call func(T) error) map[T]error {
	errs := make([]error, len(nodes))
	var wg sync.WaitGroup
	for i, n := range nodes {
		if i == len(nodes)-1 {
			errs[i] = call(n)
		} else {
			wg.Go(func() { errs[i] = call(n) })
		}
	}
	wg.Wait()
	var failed map[T]error
	for i, err := range errs {
		if err != nil {
			if failed == nil {
				failed = map[T]error{}
			}
			failed[nodes[i]] = err
		}
	}
	return failed
}

// scatter calls each holder of keys with its own, a batch at a time, and with
// their indexes in keys. It stops calling a node at its first failure.
func scatter(l *topology.Layout, side topology.Side, keys []string, call func(n topology.Node, batch []string, at []int) error) Failures {
	var nodes []topology.Node
	groups := map[topology.Node][]int{}
	for i, key := range keys {
		n := l.Holder(side, key)
		if groups[n] == nil {
			nodes = append(nodes, n)
		}
		groups[n] = append(groups[n], i)
	}
	return each(nodes, func(n topology.Node) error {
		for at := range slices.Chunk(groups[n], BatchKeys) {
			batch := make([]string, len(at))
			for j, i := range at {
				batch[j] = keys[i]
			}
			if err := call(n, batch, at); err != nil {
				return err
			}
		}
		return nil
	})
}

// gather has call return the entries of each batch. Once a node has failed, its
// other batches get the same error and are not sent.
func (f *Fleet) gather(ctx context.Context, l *topology.Layout, side topology.Side, keys []string,
	call func(ctx context.Context, c backend, batch []string, at []int) ([]keystate.Entry, error),
) []keystate.Entry {
	out := make([]keystate.Entry, len(keys))
	answered := make([]bool, len(keys))
	failed := scatter(l, side, keys, func(n topology.Node, batch []string, at []int) error {
		return f.onData(ctx, l, n, func(ctx context.Context, c backend) error {
			entries, err := call(ctx, c, batch, at)
			if err == nil {
				for j, i := range at {
					out[i], answered[i] = entries[j], true
				}
			}
			return err
		})
	})
	for i, key := range keys {
		if !answered[i] {
			out[i] = keystate.Entry{Err: failed[l.Holder(side, key)]}
		}
	}
	return out
}
