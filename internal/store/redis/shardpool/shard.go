package shardpool

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// controlBufferBytes is small, since a client has a control connection for each shard's feed.
const controlBufferBytes = 4 << 10

// Shard is a Pool's connections to one node, and what it knows of that node's health.
type Shard struct {
	trust.Identity
	// Data serves reads and fills. It connects only to a trusted server.
	Data shardconn.Backend
	// Control serves clears and the feed, which must reach an untrusted server too.
	Control shardconn.Backend
	// Cluster is both of those if the node is a Redis Cluster, and otherwise nil.
	Cluster *cluster.Cluster
	// Breaker is not used for a cluster, where each master has its own.
	Breaker *shardconn.Breaker

	// Announced is set by whoever follows the shard's feed, and is nil while nobody does.
	Announced atomic.Pointer[invalidation.Announced]

	suspect atomic.Bool // the next call must check the marker first, as a bare MGET cannot
	probing atomic.Bool // a probe is under way
	silent  atomic.Bool // the next failure opens the breaker
	parts   []Part
}

func (p *Pool) newShard(identity trust.Identity) *Shard {
	s := &Shard{Identity: identity}
	s.Breaker = shardconn.NewBreaker(func() bool { return s.silent.Swap(false) })
	if topology.ParseAddress(identity.Node.Addr).Cluster {
		s.Cluster = cluster.New(p.options, identity)
		s.Data = s.Cluster
		s.Control = s.Cluster
	} else {
		s.Data = connectForData(p.options, identity)
		s.Control = connectForControl(p.options, identity)
	}
	for _, newPart := range p.newParts {
		s.parts = append(s.parts, newPart(s))
	}
	return s
}

func connectForData(o shardconn.Options, identity trust.Identity) *shardconn.Server {
	options := o.ForServer(identity.Node.Addr)
	// Rule trust-on-connect: each new data connection checks the marker against the server. Without it: a server takes a
	// snapshot; a key is cleared; the server restarts from the snapshot, marker and all; a client reconnects
	// before any heartbeat has come, and reads the old value.
	options.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		return shardconn.RequireTrust(shardconn.Inspect(ctx, conn, identity))
	}
	return &shardconn.Server{Client: redis.NewClient(options), Identity: identity}
}

func connectForControl(o shardconn.Options, identity trust.Identity) *shardconn.Server {
	options := o.ForServer(identity.Node.Addr)
	// Otherwise a clear could succeed on a promoted replica, and its watermark go to the deposed primary.
	options.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		return script.Distrust.Whole.Run(ctx, conn, []string{script.MarkerKey}, script.Args(identity, 0)...).Err()
	}
	options.ConnMaxLifetime = shardconn.ConnLifetime // a late DNS answer may have led it to the deposed primary
	options.ReadBufferSize = controlBufferBytes
	options.WriteBufferSize = controlBufferBytes
	return &shardconn.Server{Client: redis.NewClient(options), Identity: identity}
}

func (s *Shard) close() {
	_ = s.Data.Close()
	_ = s.Control.Close()
	for _, part := range s.parts {
		part.Close()
	}
}

// MustCheck reports whether a bare MGET of key could give a value that a flush has ended.
func (s *Shard) MustCheck(layout *topology.Layout, key string) bool {
	return s.Cluster == nil && s.Announced.Load().MustCheck(layout, key)
}

// Suspect has the next call check the marker, on connections that are open already too.
func (s *Shard) Suspect() { s.suspect.Store(true) }

// OnData runs call on the data connections, behind the breaker. ctx must allow it the whole Timeout.
func (s *Shard) OnData(ctx context.Context, call Call) error { return s.guard(ctx, false, call) }

// guard is OnData for any caller. hurried says that ctx has less time than a shard is owed.
func (s *Shard) guard(ctx context.Context, hurried bool, call Call) error {
	if s.Cluster != nil {
		return shardconn.Explain(s.Node, s.attempt(ctx, hurried, call))
	}

	_, err := s.Breaker.Execute(func() (struct{}, error) { return struct{}{}, s.attempt(ctx, hurried, call) })
	err = shardconn.Explain(s.Node, err)
	if errors.Is(err, shardconn.ErrUntrusted) {
		s.Suspect()
	}
	return err
}

// attempt turns the failure of a hurried call whose time is up into ErrHurried.
func (s *Shard) attempt(ctx context.Context, hurried bool, call Call) error {
	err := s.callIfTrusted(ctx, call)
	deadline, _ := ctx.Deadline()
	if err != nil && hurried && !time.Now().Before(deadline) {
		return shardconn.ErrHurried
	}
	return err
}

func (s *Shard) callIfTrusted(ctx context.Context, call Call) error {
	if s.suspect.Load() {
		if err := s.Data.Verify(ctx); err != nil {
			return err
		}
		s.suspect.Store(false)
	}
	return call(ctx, s.Data)
}

// Answers changes with each call that the shard answers.
func (s *Shard) Answers() uint32 { return s.Breaker.Counts().TotalSuccesses }

// FallSilent makes the failure that is about to be counted open the breaker.
func (s *Shard) FallSilent() { s.silent.Store(s.Breaker.State() == gobreaker.StateClosed) }

// startProbe finds out in the background, with a whole timeout, whether a hurried call has met a silent
// shard. Hurried calls do not count, so the breaker would never open if all callers were in a hurry.
func (s *Shard) startProbe(timeout time.Duration) {
	underWay := s.probing.Swap(true)
	if !underWay {
		go s.probe(timeout)
	}
}

func (s *Shard) probe(timeout time.Duration) {
	defer s.probing.Store(false)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_, _ = s.Breaker.Execute(func() (struct{}, error) {
		_, err := s.Data.Values(ctx, []string{script.MarkerKey})
		if err != nil {
			s.FallSilent()
		}
		return struct{}{}, err
	})
}
