package shards

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/sony/gobreaker/v2"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

const (
	breakerFailures = 5 // in a row
	breakerRest     = time.Second
)

// shard is a Fleet's connections to one node, and what it knows of that node's health.
type shard struct {
	shardKey
	// data serves reads and fills. It connects only to a trusted server.
	data    backend
	breaker *gobreaker.CircuitBreaker[struct{}]
	// suspect makes the next read check the marker, as a plain GET cannot.
	suspect atomic.Bool
	// probing is set while a read finds out whether a hurried call met a silent shard. silent is for fallSilent.
	probing, silent atomic.Bool
	// control serves clears and repairs, which must reach an untrusted server too.
	control backend
	// cluster is both of those, if the node is one.
	cluster  *cluster
	reads    [depths]*reads
	replicas replicas
	// links forward commands on plain keys, in RESP2 and in RESP3.
	links links
}

func (f *Fleet) newShard(key shardKey) *shard {
	s := &shard{shardKey: key}
	for d := range depths {
		s.reads[d] = newReads(s, d, f.options.Timeout)
	}
	s.breaker = newBreaker(func() bool { return s.silent.Swap(false) })
	if topology.ParseAddress(key.Addr).Cluster {
		s.cluster = newCluster(f.options, key)
		s.data, s.control = s.cluster, s.cluster
		return s
	}
	s.data = server{f.options.connect(key.Addr, func(ctx context.Context, c *redis.Conn) error { return trusted(inspect(ctx, c, key)) }), key}
	// Or a clear could succeed on a promoted replica, and its watermark go to the deposed primary.
	control := f.options.forServer(key.Addr, func(ctx context.Context, c *redis.Conn) error {
		return script.Distrust.Whole.Run(ctx, c, []string{markerKey}, key.head(0)...).Err()
	})
	control.ConnMaxLifetime = connLifetime                         // a late DNS answer may have led it to the deposed primary
	control.ReadBufferSize, control.WriteBufferSize = 4<<10, 4<<10 // a client has one for each shard's feed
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

// guard runs call behind the breaker. hurried says that ctx has less time than a shard is owed.
func (s *shard) guard(ctx context.Context, hurried bool, call func(context.Context, backend) error) (err error) {
	attempt := func() (none struct{}, err error) {
		if s.suspect.Load() {
			if err = s.data.verify(ctx); err == nil {
				s.suspect.Store(false)
			}
		}
		if err == nil {
			err = call(ctx, s.data)
		}
		if deadline, _ := ctx.Deadline(); err != nil && hurried && !time.Now().Before(deadline) {
			err = errHurried
		}
		return none, err
	}
	if s.cluster != nil { // each master has a breaker of its own
		_, err = attempt()
		return explain(s.Node, err)
	}
	_, err = s.breaker.Execute(attempt)
	if err = explain(s.Node, err); errors.Is(err, ErrUntrusted) {
		s.suspect.Store(true)
	}
	return err
}

// answers changes with each call that the shard answers.
func (s *shard) answers() uint32 { return s.breaker.Counts().TotalSuccesses }

// fallSilent makes the failure that is about to be counted open the breaker.
func (s *shard) fallSilent() { s.silent.Store(s.breaker.State() == gobreaker.StateClosed) }

// errHurried does not count against a shard, or callers that are short of time
// would send everybody's reads to Postgres.
var errHurried = errors.New("no reply within half of the caller's time")

func (s *shard) probe(timeout time.Duration) {
	defer s.probing.Store(false)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	_, _ = s.breaker.Execute(func() (none struct{}, err error) {
		if _, err = s.data.values(ctx, []string{markerKey}); err != nil {
			s.fallSilent()
		}
		return none, err
	})
}
