// Package shards does all of Stoker's Redis I/O under a ring. Applications want
// package cache; this one is for tools that must follow the same rules.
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
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"
)

const (
	// Prefix begins the name of every key and channel that is Stoker's own.
	Prefix = "stoker:"

	markerKey = Prefix + "shard"
	fenceKey  = Prefix + "fence"
	channel   = Prefix + "feed"

	batchKeys       = 500 // in one script, which blocks Redis while it runs
	breakerFailures = 5   // in a row
	breakerRest     = time.Second
)

// Options applies to every shard of a Fleet.
type Options struct {
	Username, Password string
	// SentinelPassword is for the Sentinels, if they ask for one.
	SentinelPassword string
	// TLS, if not nil, is for every server and Sentinel. With no ServerName, each is checked against the host of its address.
	TLS *tls.Config
	// Timeout bounds each call, with its wait for a connection. The default is 1s.
	Timeout time.Duration
}

// Fleet keeps a connection pool and a circuit breaker for each shard that it
// meets, and drops them when the shard has left. It is safe for concurrent use.
type Fleet struct {
	options Options

	mu     sync.RWMutex
	newest *Layout
	shards map[shardKey]*shard
	closed bool
}

type shard struct {
	shardKey
	// data serves reads and fills. It connects only to a trusted server.
	data    backend
	breaker *gobreaker.CircuitBreaker[struct{}]
	// suspect makes the next read check the marker, as a plain GET cannot.
	suspect atomic.Bool
	// probing is set while a read finds out whether a hurried call met a silent shard, and silent if it did.
	probing, silent atomic.Bool
	// control serves clears and repairs, which must reach an untrusted server too.
	control backend
	// cluster is both of those, if the node is one.
	cluster  *cluster
	replicas replicas
	// links forward commands on plain keys, in RESP2 and in RESP3.
	links links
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
			s.replicas.close()
			s.links.close()
			delete(f.shards, key)
		}
	}
}

func (f *Fleet) shard(l *Layout, n Node) (*shard, error) {
	key := l.key(n)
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
		f.drop(func(s *shard) bool { return s.shardKey != l.key(s.Node) || !l.Has(s.Node) })
	}
	if f.shards[key] == nil {
		f.shards[key] = f.newShard(key)
	}
	return f.shards[key], nil
}

func (f *Fleet) newShard(key shardKey) *shard {
	s := &shard{shardKey: key}
	s.breaker = newBreaker(func() bool { return s.silent.Swap(false) })
	if ParseAddress(key.Addr).Cluster {
		s.cluster = newCluster(f.options, key)
		s.data, s.control = s.cluster, s.cluster
		return s
	}
	s.data = server{f.options.connect(key.Addr, func(ctx context.Context, c *redis.Conn) error { return trusted(inspect(ctx, c, key)) }), key}
	// Or a clear could succeed on a promoted replica, and its watermark go to the deposed primary.
	control := f.options.forServer(key.Addr, func(ctx context.Context, c *redis.Conn) error {
		return doubtScript.whole.Run(ctx, c, []string{markerKey}, key.head(0)...).Err()
	})
	control.ConnMaxLifetime = connLifetime // a late DNS answer may have led it to the deposed primary
	s.control = server{redis.NewClient(control), key}
	s.links = newLinks(s.shardKey, key.Addr, f.options, s.breaker, nil)
	return s
}

func newBreaker(silent func() bool) *gobreaker.CircuitBreaker[struct{}] {
	return gobreaker.NewCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:      breakerRest,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return silent() || c.ConsecutiveFailures >= breakerFailures },
		IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) || errors.Is(err, errHurried) },
		IsSuccessful: answered,
	})
}

func answered(err error) bool {
	_, refused := errors.AsType[redis.Error](err)
	return err == nil || refused || errors.Is(err, ErrUntrusted)
}

// onData runs call on a trusted node, behind its breaker. It uses at most half
// of the time that ctx has left, so that the caller can still ask Postgres.
func (f *Fleet) onData(ctx context.Context, l *Layout, n Node, call func(context.Context, backend) error) error {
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
	attempt := func() (none struct{}, err error) {
		if s.suspect.Load() {
			if err = s.data.verify(ctx); err == nil {
				s.suspect.Store(false)
			}
		}
		if err == nil {
			err = call(ctx, s.data)
		}
		if deadline, _ := ctx.Deadline(); err != nil && timeout < f.options.Timeout && !time.Now().Before(deadline) {
			err = errHurried
		}
		return none, err
	}
	if s.cluster != nil { // each master has a breaker of its own
		_, err = attempt()
		return explain(n, err)
	}
	_, err = s.breaker.Execute(attempt)
	if errors.Is(err, errHurried) && s.probing.CompareAndSwap(false, true) {
		go s.probe(f.options.Timeout)
	}
	if err = explain(n, err); errors.Is(err, ErrUntrusted) {
		s.suspect.Store(true)
	}
	return err
}

// errHurried does not count against a shard, or callers that are short of time
// would send everybody's reads to Postgres.
var errHurried = errors.New("no reply within half of the caller's time")

func (s *shard) probe(timeout time.Duration) {
	defer s.probing.Store(false)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_, _ = s.breaker.Execute(func() (none struct{}, err error) {
		_, err = s.data.values(ctx, []string{markerKey})
		s.silent.Store(err != nil && s.breaker.State() == gobreaker.StateClosed)
		return none, err
	})
}

// onControl runs call on any server, in the layout or not, trusted or not.
func (f *Fleet) onControl(ctx context.Context, l *Layout, n Node, call func(context.Context, backend) error) error {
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
func (f *Fleet) fresh(l *Layout, n Node) (b backend, done func()) {
	if !ParseAddress(n.Addr).Cluster {
		b = server{f.options.connect(n.Addr, nil), l.key(n)}
		return b, func() { _ = b.Close() }
	}
	if l.Has(n) {
		if s, err := f.shard(l, n); err == nil {
			return s.cluster, func() {}
		}
	}
	b = newCluster(f.options, l.key(n))
	return b, func() { _ = b.Close() }
}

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
