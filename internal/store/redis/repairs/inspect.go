// Package repairs inspects the server behind a node, and makes an untrusted one trusted again.
//
// Every repair has three steps. The script reset leaves the server untrusted, with a ticket. The server then loses
// whatever may be old. The script open trusts it under a new term, if the ticket is still there.
// Read repair.go first. salvage.go is for a server that has been forced out.
// Package core/trust has the decisions, and the leader chooses which repair to make.
package repairs

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Repairer works over new connections, so it meets the server that an address leads to now.
type Repairer struct{ pool *shardpool.Pool }

// New returns a Repairer with the options of pool.
func New(pool *shardpool.Pool) *Repairer { return &Repairer{pool: pool} }

// Inspect reports on what stands behind n's address now. n need not be in layout.
func (r *Repairer) Inspect(ctx context.Context, layout *topology.Layout, n topology.Node) (trust.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, r.pool.Timeout())
	defer cancel()
	backend, done := r.pool.Fresh(layout, n)
	defer done()
	report, err := backend.Inspect(ctx)
	return report, shardconn.Explain(n, err)
}

// Master returns the address of the master that has key's hash slot, where n is a cluster.
func (r *Repairer) Master(ctx context.Context, layout *topology.Layout, n topology.Node, key string) (addr string, err error) {
	err = r.pool.OnControl(ctx, layout, n, func(ctx context.Context, backend shardconn.Backend) (err error) {
		c, isCluster := backend.(*cluster.Cluster)
		if !isCluster {
			return errors.New("it is no cluster")
		}
		addr, err = c.MasterOf(ctx, key)
		return err
	})
	return addr, err
}
