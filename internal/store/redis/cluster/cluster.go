// Package cluster lets a whole Redis Cluster stand behind one shard.
//
// The marker is an ordinary key there, and lists the masters that are trusted. A script cannot reach both it and
// a key in another hash slot, so each step of the protocol becomes calls on the keys and a call on the marker.
// Read run.go first, for those steps and their order. survey.go finds the masters, scan.go
// walks their keys while hash slots move, and repair.go inspects and empties them.
package cluster

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Cluster is the shardconn.Backend of a Redis Cluster.
type Cluster struct {
	options  shardconn.Options
	identity trust.Identity
	// unchecked calls whatever node it must. checked connects only to trusted masters.
	unchecked, checked *redis.ClusterClient
	// markedServers is the marker's list of masters, once it has been read. That never changes within a term.
	markedServers atomic.Pointer[string]
}

// New returns a Cluster that connects on first use.
func New(o shardconn.Options, identity trust.Identity) *Cluster {
	c := &Cluster{options: o, identity: identity}

	unchecked := o.ForCluster()
	unchecked.Addrs = topology.ParseAddress(identity.Node.Addr).Hosts
	c.unchecked = redis.NewClusterClient(unchecked)

	checked := o.ForCluster()
	checked.ClusterSlots = c.slotsOfMasters
	checked.OnConnect = c.checkConnection
	// A master may be demoted and promoted again while a connection to it stays open.
	checked.ConnMaxLifetime = shardconn.ConnLifetime
	checked.ConnMaxLifetimeJitter = shardconn.ConnLifetime / 5
	c.checked = redis.NewClusterClient(checked)
	return c
}

// Close closes every connection.
func (c *Cluster) Close() error { return errors.Join(c.checked.Close(), c.unchecked.Close()) }

// slotsOfMasters is the map of hash slots without the replicas.
func (c *Cluster) slotsOfMasters(ctx context.Context) ([]redis.ClusterSlot, error) {
	slots, err := c.unchecked.ClusterSlots(ctx).Result() //nolint:staticcheck // the option wants this form of the reply
	for i := range slots {
		slots[i].Nodes = slots[i].Nodes[:min(1, len(slots[i].Nodes))]
	}
	return slots, err
}

// checkConnection refuses a new connection to a master that is not trusted (rule trust-on-connect).
func (c *Cluster) checkConnection(ctx context.Context, conn *redis.Conn) error {
	about, err := conn.Info(ctx, "server", "replication").Result()
	if err != nil {
		return err
	}
	return c.CheckMaster(ctx, trust.Info(about))
}

// CheckMaster returns ErrUntrusted for a server that the marker does not list, such as a replica that has been promoted.
func (c *Cluster) CheckMaster(ctx context.Context, about trust.Info) error {
	if c.markedServers.Load() == nil {
		if err := c.Verify(ctx); err != nil {
			return err
		}
	}
	if !trust.Lists(*c.markedServers.Load(), about.Server()) {
		return shardconn.ErrUntrusted
	}
	return nil
}

// ReadMarker reports on the marker alone, and so works while other masters are down.
func (c *Cluster) ReadMarker(ctx context.Context) (trust.Report, error) {
	fields, err := c.unchecked.HGetAll(ctx, script.MarkerKey).Result()
	if err != nil {
		return trust.Report{}, err
	}
	return trust.JudgeMarker(fields, c.identity)
}

// Verify returns ErrUntrusted unless the marker names this shard. Each master is checked as it is connected to.
func (c *Cluster) Verify(ctx context.Context) error {
	report, err := c.ReadMarker(ctx)
	if err := shardconn.RequireTrust(report, err); err != nil {
		return err
	}
	c.markedServers.Store(&report.MarkedServer)
	return nil
}

// Subscribe subscribes to the feed at the marker's master.
func (c *Cluster) Subscribe(ctx context.Context) *redis.PubSub {
	c.ReloadSlots(ctx) // a subscription follows no redirection
	return c.unchecked.SSubscribe(ctx, script.ClusterFeed)
}

// Values replies as one MGET would.
func (c *Cluster) Values(ctx context.Context, keys []string) ([]any, error) {
	pipe := c.checked.Pipeline()
	for _, key := range keys {
		pipe.MGet(ctx, key) // GET would fail on a lease
	}
	cmds, err := pipe.Exec(ctx)
	if err != nil {
		return nil, err
	}

	values := make([]any, len(keys))
	for i, cmd := range cmds {
		values[i] = cmd.(*redis.SliceCmd).Val()[0]
	}
	return values, nil
}

// FlushScripts does so on every master.
func (c *Cluster) FlushScripts(ctx context.Context) error {
	return c.checked.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error {
		return (&shardconn.Server{Client: master}).FlushScripts(ctx)
	})
}

// Route returns the address of key's master by the map of hash slots that was last loaded, or "" if it is not known.
func (c *Cluster) Route(ctx context.Context, key string) string {
	master, err := c.unchecked.MasterForKey(ctx, key)
	if err != nil {
		return ""
	}
	return master.Options().Addr
}

// ReloadSlots has the map of hash slots loaded again, in the background.
func (c *Cluster) ReloadSlots(ctx context.Context) { c.unchecked.ReloadState(ctx) }
