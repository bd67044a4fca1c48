// Package shards does all of Stoker's Redis I/O under a ring. pkg/shards offers a part of it to others.
//
// To store a value, take a lease on its key (Lease), then read the value, then
// store it (Fill). Clear removes the lease with the value, so a read that a
// write has overtaken is never stored. Every call carries the epoch of the
// caller's Layout, and a shard refuses leases and fills from an epoch below the
// highest it has seen.
package shards

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	markerKey = topology.OwnPrefix + "shard"
	fenceKey  = topology.OwnPrefix + "fence"
	channel   = topology.OwnPrefix + "feed"

	// BatchKeys bounds one script, which blocks Redis while it runs.
	BatchKeys = 500
)

// Options applies to every shard of a Fleet.
type Options struct {
	Username, Password string
	// SentinelPassword is for the Sentinels, if they ask for one.
	SentinelPassword string
	// TLS, if not nil, is for every server and Sentinel. With no ServerName, each is checked against the host of its address.
	TLS *tls.Config
	// Timeout bounds each call, with its wait for a connection. A shared read may wait as long again to be sent. The default is 1s.
	Timeout time.Duration
}

// Fleet keeps a connection pool and a circuit breaker for each shard that it
// meets, and drops them when the shard has left. It is safe for concurrent use.
type Fleet struct {
	options Options

	mu     sync.RWMutex
	newest *topology.Layout
	shards map[shardKey]*shard
	closed bool
}

// NewFleet returns a Fleet that connects on first use.
func NewFleet(o Options) *Fleet {
	o.Timeout = cmp.Or(o.Timeout, time.Second)
	return &Fleet{options: o, shards: map[shardKey]*shard{}}
}

// Close closes every connection. Later calls fail with ErrUnavailable.
func (f *Fleet) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.drop(func(*shard) bool { return true })
}

func (f *Fleet) drop(gone func(*shard) bool) {
	for key, s := range f.shards {
		if gone(s) {
			_, _ = s.data.Close(), s.control.Close()
			for _, r := range s.reads {
				r.close()
			}
			s.replicas.close()
			s.links.close()
			delete(f.shards, key)
		}
	}
}

func (f *Fleet) shard(l *topology.Layout, n topology.Node) (*shard, error) {
	key := keyOf(l, n)
	f.mu.RLock()
	s, newest := f.shards[key], f.newest
	f.mu.RUnlock()
	if s != nil && l.Epoch <= newest.Epoch {
		return s, nil
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || n.Addr == "" {
		return nil, ErrUnavailable
	}
	if f.newest == nil || l.Epoch > f.newest.Epoch || l.Incarnation != f.newest.Incarnation {
		f.newest = l
		f.drop(func(s *shard) bool { return s.shardKey != keyOf(l, s.Node) || !l.Has(s.Node) })
	}
	if f.shards[key] == nil {
		f.shards[key] = f.newShard(key)
	}
	return f.shards[key], nil
}

// onData runs call on a trusted node, behind its breaker. It uses at most half
// of the time that ctx has left, so that the caller can still ask Postgres.
func (f *Fleet) onData(ctx context.Context, l *topology.Layout, n topology.Node, call func(context.Context, backend) error) error {
	s, err := f.shard(l, n)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return explain(n, err)
	}
	timeout := f.options.Timeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, time.Until(deadline)/2)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err = s.guard(ctx, timeout < f.options.Timeout, call)
	if errors.Is(err, errHurried) && s.cluster == nil && s.probing.CompareAndSwap(false, true) {
		go s.probe(f.options.Timeout)
	}
	return err
}

// onControl runs call on any server, in the layout or not, trusted or not.
func (f *Fleet) onControl(ctx context.Context, l *topology.Layout, n topology.Node, call func(context.Context, backend) error) error {
	ctx, cancel := context.WithTimeout(ctx, f.options.Timeout)
	defer cancel()
	if !l.Has(n) {
		b, done := f.fresh(l, n)
		defer done()
		return explain(n, call(ctx, b))
	}
	s, err := f.shard(l, n)
	if err == nil {
		err = call(ctx, s.control)
	}
	return explain(n, err)
}

// fresh returns connections to whatever stands behind n's address now. Pooled ones may lead to a deposed primary.
func (f *Fleet) fresh(l *topology.Layout, n topology.Node) (b backend, done func()) {
	if !topology.ParseAddress(n.Addr).Cluster {
		b = server{f.options.connect(n.Addr, nil), keyOf(l, n)}
		return b, func() { _ = b.Close() }
	}
	if l.Has(n) {
		if s, err := f.shard(l, n); err == nil {
			return s.cluster, func() {}
		}
	}
	b = newCluster(f.options, keyOf(l, n))
	return b, func() { _ = b.Close() }
}
