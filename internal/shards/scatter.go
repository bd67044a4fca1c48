package shards

import (
	"slices"
	"sync"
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
func scatter(l *Layout, side Side, keys []string, call func(n Node, batch []string, at []int) error) Failures {
	var nodes []Node
	groups := map[Node][]int{}
	for i, key := range keys {
		n := l.Holder(side, key)
		if groups[n] == nil {
			nodes = append(nodes, n)
		}
		groups[n] = append(groups[n], i)
	}
	return each(nodes, func(n Node) error {
		for at := range slices.Chunk(groups[n], batchKeys) {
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
