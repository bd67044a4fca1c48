// Package shardpool keeps the connections and the circuit breaker of each shard in a layout, and brings calls to them.
//
// Read pool.go first. A call takes one of three ways to a node: OnData for reads and fills, which reaches only a trusted
// server; OnControl for clears, which reaches any; and Fresh for repairs, which connects anew. shard.go has what
// is known of one node's health, and scatter.go deals keys out to their holders.
package shardpool

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Pool makes a Shard for each node that it meets, and closes it when the
// node has left the layout or has a new term. It is safe for concurrent use.
type Pool struct {
	options shardconn.Options
	// newParts makes what other packages keep for each Shard.
	newParts []func(*Shard) Part

	mu     sync.RWMutex
	newest *topology.Layout
	shards map[trust.Identity]*Shard
	closed bool
}

// Call is work on a node's connections.
type Call func(context.Context, shardconn.Backend) error

// New returns a Pool that connects on first use. The default Timeout is 1s.
func New(o shardconn.Options) *Pool {
	o.Timeout = cmp.Or(o.Timeout, time.Second)
	return &Pool{options: o, shards: map[trust.Identity]*Shard{}}
}

// Options returns those of every connection.
func (p *Pool) Options() shardconn.Options { return p.options }

// Timeout returns the bound on each call.
func (p *Pool) Timeout() time.Duration { return p.options.Timeout }

// Close closes every connection. Later calls fail with ErrUnavailable.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.drop(func(trust.Identity) bool { return true })
}

// drop needs p.mu.
func (p *Pool) drop(gone func(trust.Identity) bool) {
	for identity, s := range p.shards {
		if gone(identity) {
			s.close()
			delete(p.shards, identity)
		}
	}
}

// Shard returns the connections to n. A layout that is newer than any before it closes those that it has no use for.
func (p *Pool) Shard(layout *topology.Layout, n topology.Node) (*Shard, error) {
	identity := trust.IdentityOf(layout, n)
	p.mu.RLock()
	s := p.shards[identity]
	newest := p.newest
	p.mu.RUnlock()
	if s != nil && layout.Epoch <= newest.Epoch {
		return s, nil
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || n.Addr == "" {
		return nil, shardconn.ErrUnavailable
	}
	if p.newest == nil || layout.Epoch > p.newest.Epoch || layout.Incarnation != p.newest.Incarnation {
		p.newest = layout
		p.drop(func(old trust.Identity) bool {
			return old != trust.IdentityOf(layout, old.Node) || !layout.Has(old.Node)
		})
	}
	if p.shards[identity] == nil {
		p.shards[identity] = p.newShard(identity)
	}
	return p.shards[identity], nil
}

// OnData runs call on a trusted node, behind its breaker. It uses at most half
// of the time that ctx has left, so that the caller can still ask Postgres.
func (p *Pool) OnData(ctx context.Context, layout *topology.Layout, n topology.Node, call Call) error {
	s, err := p.Shard(layout, n)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return shardconn.Explain(n, err)
	}

	timeout := p.options.Timeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, time.Until(deadline)/2)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	hurried := timeout < p.options.Timeout
	err = s.guard(ctx, hurried, call)
	if errors.Is(err, shardconn.ErrHurried) && s.Cluster == nil {
		s.startProbe(p.options.Timeout)
	}
	return err
}

// OnControl runs call on any server, in the layout or not, trusted or not.
func (p *Pool) OnControl(ctx context.Context, layout *topology.Layout, n topology.Node, call Call) error {
	ctx, cancel := context.WithTimeout(ctx, p.options.Timeout)
	defer cancel()
	if !layout.Has(n) {
		backend, done := p.Fresh(layout, n)
		defer done()
		return shardconn.Explain(n, call(ctx, backend))
	}

	s, err := p.Shard(layout, n)
	if err != nil {
		return shardconn.Explain(n, err)
	}
	return shardconn.Explain(n, call(ctx, s.Control))
}

// Fresh returns connections to whatever stands behind n's address now. Pooled ones may lead to a deposed primary.
func (p *Pool) Fresh(layout *topology.Layout, n topology.Node) (backend shardconn.Backend, done func()) {
	identity := trust.IdentityOf(layout, n)
	if !topology.ParseAddress(n.Addr).Cluster {
		server := &shardconn.Server{Client: p.options.NewClient(n.Addr), Identity: identity}
		return server, func() { _ = server.Close() }
	}

	// A cluster in the pool will do, since it surveys its masters over new connections.
	if layout.Has(n) {
		if s, err := p.Shard(layout, n); err == nil {
			return s.Cluster, func() {}
		}
	}
	fresh := cluster.New(p.options, identity)
	return fresh, func() { _ = fresh.Close() }
}
