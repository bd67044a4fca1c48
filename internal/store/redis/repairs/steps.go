package repairs

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// The modes of the script reset that keep both the keys and the marker.
const (
	catchUpMode = "catch_up"
	readoptMode = "readopt"
)

// What open does with the marker that the server has.
const (
	sameMarker = false
	newMarker  = true
)

// repair is the work on one untrusted server. Its ticket is valid only on that server, and until another repair begins.
type repair struct {
	node    topology.Node
	ticket  string
	backend shardconn.Backend
	hangUp  func()
	timeout time.Duration  // of each step
	masters []trust.Master // of a cluster, as its reset found them
}

func (r *Repairer) begin(layout *topology.Layout, n topology.Node) *repair {
	backend, hangUp := r.pool.Fresh(layout, n)
	return &repair{node: n, ticket: rand.Text(), backend: backend, hangUp: hangUp, timeout: r.pool.Timeout()}
}

// step runs call under the time-out, and names the node in its error.
func (r *repair) step(ctx context.Context, call shardpool.Call) error {
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	return shardconn.Explain(r.node, call(ctx, r.backend))
}

// empty gives the server the ticket, and empties it as far as mode says. It reports whether there was anything to mend.
func (r *repair) empty(ctx context.Context, layout *topology.Layout, mode trust.Reset) (needed bool, err error) {
	err = r.step(ctx, func(ctx context.Context, backend shardconn.Backend) (err error) {
		if c, isCluster := backend.(*cluster.Cluster); isCluster {
			r.masters, err = c.Reset(ctx, layout.Epoch, mode, r.ticket)
			needed = len(r.masters) > 0
			return err
		}
		needed, err = backend.Run(ctx, script.Reset, layout.Epoch, nil, string(mode), r.ticket).Bool()
		return err
	})
	return needed, err
}

// freeze gives an untrusted server the ticket, and then reports on it. From then on it takes no
// barriers, so the report says how far it had come. For a trusted server, needed is false.
func (r *repair) freeze(ctx context.Context, layout *topology.Layout, mode string) (found trust.Report, needed bool, err error) {
	err = r.step(ctx, func(ctx context.Context, backend shardconn.Backend) (err error) {
		needed, err = backend.Run(ctx, script.Reset, layout.Epoch, nil, mode, r.ticket).Bool()
		if !needed {
			return err
		}
		found, err = backend.Inspect(ctx)
		return err
	})
	return found, needed, err
}

// forgetMissed removes every key that may have changed since the server's last barriers.
func (r *repair) forgetMissed(ctx context.Context, layout *topology.Layout, found trust.Report, replay Replay) error {
	lose, err := replay.Missed(ctx, found, func(keys []string) error { return r.forget(ctx, layout, layout.Places(keys)) })
	if err != nil {
		return err
	}
	return r.forgetAll(ctx, layout, lose)
}

// forget removes keys, for as long as the server has the ticket.
func (r *repair) forget(ctx context.Context, layout *topology.Layout, keys []string) error {
	keys = slices.DeleteFunc(keys, topology.IsOwn)
	for batch := range slices.Chunk(keys, shardconn.BatchKeys) {
		err := r.step(ctx, func(ctx context.Context, backend shardconn.Backend) error {
			return backend.Run(ctx, script.Forget, layout.Epoch, batch, r.ticket).Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// forgetAll scans the server, and forgets the keys that match. It does nothing if match is nil.
func (r *repair) forgetAll(ctx context.Context, layout *topology.Layout, match func(string) bool) error {
	if match == nil {
		return nil
	}
	page := func(cursor uint64) ([]string, uint64, error) {
		return r.backend.Page(ctx, cursor, "*", shardconn.ScanCount)
	}
	return shardconn.Walk(page, match, func(keys []string) error { return r.forget(ctx, layout, keys) })
}

// open trusts the server. It does so under the identity that layout gives, and not the one with which the repair began.
func (r *repair) open(ctx context.Context, layout *topology.Layout, anew bool) error {
	identity := trust.IdentityOf(layout, r.node)
	return r.step(ctx, func(ctx context.Context, backend shardconn.Backend) error {
		if c, isCluster := backend.(*cluster.Cluster); isCluster {
			return c.Open(ctx, identity, layout.Epoch, r.ticket, r.masters)
		}
		renamed := shardconn.Server{Client: backend.(*shardconn.Server).Client, Identity: identity}
		return renamed.Run(ctx, script.Open, layout.Epoch, nil, r.ticket, "", anew).Err()
	})
}
