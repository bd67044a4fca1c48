// Package keyspace lists the keys of all shards, a page at a time, for SCAN and its like. The order is decided in core/scan.
package keyspace

import (
	"context"
	"sync"

	"github.com/stokercache/stoker/internal/core/scan"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Lister is safe for concurrent use.
type Lister struct{ pool *shardpool.Pool }

// New returns a Lister of the shards in pool.
func New(pool *shardpool.Pool) *Lister { return &Lister{pool: pool} }

// Tour returns the servers that a scan must go through. It asks only a cluster.
func (l *Lister) Tour(ctx context.Context, layout *topology.Layout) (scan.Tour, error) {
	if layout.Empty() {
		return scan.Tour{}, shardconn.Explain(topology.Node{}, shardconn.ErrUnavailable)
	}
	if !layout.OnCluster() {
		return scan.TourOf(layout)
	}
	n := layout.Holder(topology.Target, "")
	s, err := l.pool.Shard(layout, n)
	if err != nil {
		return scan.Tour{}, shardconn.Explain(n, err)
	}
	masters, placing, err := s.Cluster.Tour(ctx)
	return scan.ClusterTour(layout, masters, placing), shardconn.Explain(n, err)
}

// Page is one SCAN at a stop, for the names that begin with prefix. It fails with ErrFenced if keys may have left the stop under a later ring.
func (l *Lister) Page(
	ctx context.Context, layout *topology.Layout, stop scan.Stop, cursor uint64, prefix string, count int,
) (names []string, next uint64, err error) {
	s, err := l.pool.Shard(layout, stop.Node)
	if err != nil {
		return nil, 0, shardconn.Explain(stop.Node, err)
	}
	err = l.pool.OnData(ctx, layout, stop.Node, func(ctx context.Context, backend shardconn.Backend) (err error) {
		if s.Cluster != nil {
			names, next, err = s.Cluster.PageOf(ctx, stop.Master, cursor, shardconn.WithPrefix(prefix), count)
		} else {
			names, next, err = backend.Page(ctx, cursor, shardconn.WithPrefix(prefix), count)
		}
		if err != nil {
			return err
		}
		// With no keys, this script only checks the fence. Whoever moves a key away raises that first.
		return backend.Run(ctx, script.Remove, layout.Epoch, nil).Err()
	})
	return names, next, err
}

// Sample is a shard's report, and some of its keys.
type Sample struct {
	trust.Report
	Node  topology.Node
	Names []string
	// Whole says that Names has all of the shard's keys.
	Whole bool
}

// Samples returns a Sample of about count keys from each shard that answers.
func (l *Lister) Samples(ctx context.Context, layout *topology.Layout, count int) (samples []Sample) {
	var mu sync.Mutex
	shardconn.Each(layout.Nodes(), func(n topology.Node) error {
		return l.pool.OnData(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) error {
			report, err := backend.Inspect(ctx)
			if err != nil {
				return err
			}
			sample := Sample{Report: report, Node: n}
			var cursor uint64
			for !sample.Whole && len(sample.Names) < count {
				var names []string
				names, cursor, err = backend.Page(ctx, cursor, "*", count)
				if err != nil {
					return err
				}
				sample.Names = append(sample.Names, names...)
				sample.Whole = cursor == 0
			}

			mu.Lock()
			defer mu.Unlock()
			samples = append(samples, sample)
			return nil
		})
	})
	return samples
}
