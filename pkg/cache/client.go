package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/env"
	"github.com/stokercache/stoker/internal/family"
	"github.com/stokercache/stoker/internal/flight"
	"github.com/stokercache/stoker/internal/hotkeys"
	"github.com/stokercache/stoker/internal/loop"
	"github.com/stokercache/stoker/internal/origin"
	"github.com/stokercache/stoker/pkg/shards"
)

var (
	// ErrNotFound means that the key has no row, or that its value is NULL.
	ErrNotFound = errors.New("not found")
	// ErrNoFamily means that the key fits no family's pattern, or that no family has the name.
	ErrNoFamily = family.ErrNoFamily
	// ErrBadKey means that no row can have the key, such as "event:abc" where ids are integers.
	ErrBadKey = family.ErrBadKey
	// ErrNeedsLoader is the error of Get for a key that is not cached and that only Fetch can load.
	ErrNeedsLoader = errors.New("not cached, and only the application's loader can load it")
	// ErrUnordered is the error of Sync where changes come from several of Debezium's topics.
	ErrUnordered = errors.New("changes come from several of Debezium's topics, whose order is lost: for Sync, route them to one and set debezium.topic")
	// ErrClosed is the error of every call after Close.
	ErrClosed = errors.New("the cache client is closed")
)

const controlConns = 3

// Client reads through the cache. It is safe for concurrent use, and a process needs only one.
type Client struct {
	life  context.Context // ends at Close
	end   context.CancelFunc
	tasks sync.WaitGroup
	once  sync.Once
	log   *slog.Logger

	db     *control.DB
	origin *origin.Origin
	fleet  *shards.Fleet
	states *control.Watcher
	l1     *l1
	hot    hotkeys.Recorder
	stats  counters

	feedsMu sync.Mutex // orders the starting of feeds and Close
	feeds   atomic.Pointer[map[shards.Node]*feed]
	heard   flight.Signal // a feed has news for Sync
	reload  flight.Signal // a shard has seen a later epoch

	loads    sync.Map // shards.Token to *load
	watches  sync.Map // watchKey to a channel that closes when the lease has gone
	queries  flight.Group[string, []shards.Entry]
	markers  flight.Group[struct{}, control.Position]
	lookedAt atomic.Int64 // when an unknown key last caused a reload
}

// Open connects to the application's database, which must be the primary, and
// reads the ring and the families from it. ctx bounds only the opening.
func Open(ctx context.Context, databaseURL string, opts ...Option) (*Client, error) {
	e, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return nil, err
	}
	o := options{name: e.Name, schemaDatabase: e.SchemaDatabase, redis: e.Redis(), replicaURL: e.ReplicaURL, maxQueries: 10, l1Bytes: 64 << 20}
	for _, opt := range opts {
		opt(&o)
	}
	if o.maxQueries < 1 || o.maxQueries > 10_000 || o.l1Bytes < 0 {
		return nil, errors.New("an option is out of range: WithMaxQueries takes 1 to 10000, and WithL1Size 0 or more")
	}
	if err := o.name.Check(); err != nil {
		return nil, err
	}

	c := &Client{log: cmp.Or(o.log, slog.Default()), fleet: shards.NewFleet(o.redis)}
	if c.db, err = control.Open(ctx, env.Env{DatabaseURL: databaseURL, Name: o.name, SchemaDatabase: o.schemaDatabase}, controlConns); err != nil {
		return nil, err
	}
	if c.origin, err = origin.Open(ctx, databaseURL, o.replicaURL, o.maxQueries); err != nil {
		c.db.Close()
		return nil, err
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.l1 = newL1(o.l1Bytes)
	c.feeds.Store(&map[shards.Node]*feed{})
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
	c.tasks.Go(func() { loop.Every(c.life, c.log, "record hot keys", hotkeys.Interval, c.recordHotKeys) })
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

func (c *Client) recordHotKeys(ctx context.Context) error {
	s := c.states.Current()
	return c.hot.Flush(ctx, c.db, s.Target.Ring, s.Config.Warmup.HotKeys)
}

// Key spells the key of a family from the values of its parts, in the pattern's
// order. Use it where a key has several parts that may contain "%" or a separator.
func (c *Client) Key(familyName string, parts ...string) (string, error) {
	f, err := named(c.states.Current(), familyName)
	if err != nil {
		return "", err
	}
	return f.Key(parts...)
}

func named(s *control.State, name string) (*family.Family, error) {
	if f := s.Config.Families.Named(name); f != nil {
		return f, nil
	}
	return nil, fmt.Errorf("%w is named %.100q: `admin status` lists them", ErrNoFamily, name)
}
