// Package reader reads through memory, Redis and Postgres. It is the one
// implementation behind package cache and the proxy, and cache documents its calls.
package reader

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// The errors that package cache passes on.
var (
	ErrNotFound    = errors.New("not found")
	ErrNeedsLoader = errors.New("not cached, and only the application's loader can load it")
	ErrUnordered   = errors.New("changes come from several of Debezium's topics, whose order is lost: for Sync, route them to one and set debezium.topic")
	ErrClosed      = errors.New("the cache client is closed")
)

// Options is what a Client needs. Of Env, it uses the name, the databases, L1Bytes and MaxQueries.
type Options struct {
	Env   env.Env
	Redis shards.Options
	Log   *slog.Logger
}

// Counters is what a Client has done. cache.Stats says what each means.
type Counters struct {
	ShardErrors, Refreshed, Oversized atomic.Uint64
}

const controlConns = 3

// Client reads through the cache. It is safe for concurrent use, and a process needs only one.
type Client struct {
	life  context.Context // ends at Close
	end   context.CancelFunc
	tasks sync.WaitGroup
	once  sync.Once
	log   *slog.Logger

	db                *control.DB
	origin            *origin.Origin
	fleet             *shards.Fleet
	states            *control.Watcher
	l1                *l1
	hot               hotkeys.Recorder
	heat              heat.Detector
	renewals          renewals
	lags              pulse.Lags
	pulse             pulse.Sender
	byFamily, byShard figures.Tallies
	stats             Counters

	feedsMu  sync.Mutex // orders the starting of feeds and Close
	feeds    atomic.Pointer[map[topology.Node]*feed]
	adopting atomic.Bool
	heard    flight.Signal // a feed has news for Sync
	reload   flight.Signal // a shard has seen a later epoch

	loads     sync.Map // shards.Token to *load
	watches   sync.Map // watchKey to a channel that closes when the lease has gone
	queries   flight.Group[string, []keystate.Entry]
	markers   flight.Group[struct{}, watermark.Position]
	lookedAt  atomic.Int64  // when an unknown key last caused a reload
	synced    atomic.Uint64 // the furthest position that a Sync has waited for
	vouchedAt atomic.Int64  // when Fresh last found the state recent
}

// Open connects to the application's database, which must be the primary, and
// reads the ring and the families from it. ctx bounds only the opening.
func Open(ctx context.Context, o Options) (_ *Client, err error) {
	c := &Client{log: o.Log, fleet: shards.NewFleet(o.Redis)}
	c.pulse.Backlog = c.hot.Backlog
	if c.db, err = control.Open(ctx, o.Env, controlConns); err != nil {
		return nil, err
	}
	if c.origin, err = origin.Open(ctx, o.Env.DatabaseURL, o.Env.ReplicaURL, o.Env.MaxQueries); err != nil {
		c.db.Close()
		return nil, err
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.l1 = newL1(o.Env.L1Bytes)
	c.feeds.Store(&map[topology.Node]*feed{})
	c.states = control.NewWatcher(c.life, c.db.Conn, c.adopt)
	if _, err := c.states.Refresh(ctx); err != nil {
		c.Close()
		return nil, fmt.Errorf("open the cache: %w", err)
	}
	// Until a shard has been heard from, it counts as lagging.
	first, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for _, f := range *c.feeds.Load() {
		loop.Wait(first, time.Second, f.tried)
	}
	c.tasks.Go(c.followRing)
	c.tasks.Go(c.keepRecording)
	c.tasks.Go(func() { c.pulse.Run(c.life, c.log, c.db, c.reporter()) })
	c.tasks.Go(c.renew)
	c.tasks.Go(func() { loop.Every(c.life, c.log, "sweep L1", sweepInterval, c.l1.sweep) })
	return c, nil
}

// Close ends the calls in flight and closes all connections. It may be called again.
func (c *Client) Close() {
	c.once.Do(func() {
		c.feedsMu.Lock()
		c.end()
		c.feedsMu.Unlock()
		c.fleet.Close()
		c.tasks.Wait()
		if c.states.Current() != nil {
			last, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			_ = c.recordHotKeys(last) // losing them costs at most a miss
		}
		c.origin.Close()
		c.db.Close()
		c.l1.close()
	})
}

// State returns the epoch in use.
func (c *Client) State() *deployment.State { return c.states.Current() }

// Refresh reads the present epoch.
func (c *Client) Refresh(ctx context.Context) (*deployment.State, error) {
	return c.states.Refresh(ctx)
}

// Fleet returns the client's connections to the shards.
func (c *Client) Fleet() *shards.Fleet { return c.fleet }

// Counters returns the client's counts, and Origin has those of its queries.
func (c *Client) Counters() *Counters { return &c.stats }

// Origin returns the client's connections for loads.
func (c *Client) Origin() *origin.Origin { return c.origin }

// Named returns a family of s, or an error that wraps family.ErrNoFamily.
func Named(s *deployment.State, name string) (*family.Family, error) {
	if f := s.Config.Families.Named(name); f != nil {
		return f, nil
	}
	return nil, fmt.Errorf("%w is named %.100q: `admin status` lists them", family.ErrNoFamily, name)
}
