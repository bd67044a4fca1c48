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
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
	"github.com/sony/gobreaker/v2"

	"github.com/stokercache/stoker/internal/resp"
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

type shardKey struct {
	Node
	incarnation string
}

type shard struct {
	shardKey
	// data serves reads and fills. It connects only to a trusted server.
	data    *redis.Client
	breaker *gobreaker.CircuitBreaker[struct{}]
	// suspect makes the next read check the marker, as a plain GET cannot.
	suspect atomic.Bool
	// probing is set while a PING finds out whether a hurried call met a silent shard, and silent if it did.
	probing, silent atomic.Bool
	// control serves clears and repairs, which must reach an untrusted server too.
	control *redis.Client
	// links forward commands on plain keys, in RESP2 and in RESP3.
	links [2]link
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
			s.links[0].close()
			s.links[1].close()
			delete(f.shards, key)
		}
	}
}

func (f *Fleet) shard(l *Layout, n Node) (*shard, error) {
	key := shardKey{n, l.Incarnation}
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
		f.drop(func(s *shard) bool { return s.incarnation != l.Incarnation || !l.Has(s.Node) })
	}
	if f.shards[key] == nil {
		f.shards[key] = f.newShard(key)
	}
	return f.shards[key], nil
}

func (f *Fleet) newShard(key shardKey) *shard {
	s := &shard{shardKey: key, control: f.connect(key.Addr, nil)}
	s.data = f.connect(key.Addr, func(ctx context.Context, c *redis.Conn) error { return s.verify(ctx, c) })
	s.breaker = gobreaker.NewCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     breakerRest,
		ReadyToTrip: func(c gobreaker.Counts) bool { return s.silent.Swap(false) || c.ConsecutiveFailures >= breakerFailures },
		IsExcluded:  func(err error) bool { return errors.Is(err, context.Canceled) || errors.Is(err, errHurried) },
		IsSuccessful: func(err error) bool {
			_, answered := errors.AsType[redis.Error](err)
			return err == nil || answered || errors.Is(err, ErrUntrusted)
		},
	})
	for i := range s.links {
		s.links[i] = link{shard: s, options: f.options, version: resp.Version(2 + i)}
	}
	return s
}

func (f *Fleet) connect(addr string, onConnect func(context.Context, *redis.Conn) error) *redis.Client {
	return redis.NewClient(&redis.Options{
		Addr: addr, Username: f.options.Username, Password: f.options.Password, OnConnect: onConnect,
		Dialer: dial, Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		// A command whose reply was lost may have run, so callers decide on repeats.
		MaxRetries: -1, DialerRetries: 1, DialerRetryTimeout: time.Millisecond,
		ContextTimeoutEnabled: true,
		DialTimeout:           f.options.Timeout, PoolTimeout: f.options.Timeout,
		ReadTimeout: f.options.Timeout, WriteTimeout: f.options.Timeout,
	})
}

// onData runs call on a trusted node, behind its breaker. It uses at most half
// of the time that ctx has left, so that the caller can still ask Postgres.
func (f *Fleet) onData(ctx context.Context, l *Layout, n Node, call func(context.Context, *redis.Client) error) error {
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
	_, err = s.breaker.Execute(func() (none struct{}, err error) {
		if s.suspect.Load() {
			if err = s.verify(ctx, s.data); err == nil {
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
	})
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
		err = s.data.Ping(ctx).Err()
		s.silent.Store(err != nil && s.breaker.State() == gobreaker.StateClosed)
		return none, err
	})
}

// onControl runs call on any server, in the layout or not, trusted or not.
func (f *Fleet) onControl(ctx context.Context, l *Layout, n Node, call func(context.Context, *redis.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, f.options.Timeout)
	defer cancel()
	if !l.Has(n) {
		c := f.connect(n.Addr, nil)
		defer func() { _ = c.Close() }()
		return explain(n, call(ctx, c))
	}
	s, err := f.shard(l, n)
	if err == nil {
		err = call(ctx, s.control)
	}
	return explain(n, err)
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
