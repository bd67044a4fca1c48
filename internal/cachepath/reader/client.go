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
	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/cachepath/feed"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/cachepath/usage"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// The errors that package cache passes on, and explains.
var (
	ErrNotFound    = errors.New("not found")
	ErrNeedsLoader = errors.New("not cached, and only the application's loader can load it")
	ErrClosed      = errors.New("the cache client is closed")
	ErrUnordered   = errors.New("changes come from several of Debezium's topics, whose order is lost: " +
		"for Sync, route them to one and set debezium.topic")
)

// controlConns is how many connections to Postgres serve the state, Sync and the reports. Loads have their own.
const controlConns = 3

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

// Client reads through the cache. It is safe for concurrent use, and a process needs only one.
type Client struct {
	life    context.Context // ends at Close
	end     context.CancelFunc
	tasks   sync.WaitGroup
	closing sync.Once
	log     *slog.Logger

	// The three tiers, nearest first.
	l1     *l1store.Store
	fleet  *shards.Fleet
	origin *origin.Origin

	// What tells the client of changes.
	db         *control.DB
	states     feed.States
	feeds      *feed.Follower
	reloadedAt atomic.Int64 // when an unknown key last caused a reload, by uptime

	// rowSecured names the families that this client must keep out of the cache.
	rowSecured atomic.Pointer[[]string]

	// Work in flight, which several callers may wait for.
	loads    sync.Map // from keystate.Token to *load
	watches  sync.Map // from keyLease to a channel that closes when the lease has gone
	queries  flight.Group[string, []keystate.Entry]
	notes    flight.Group[struct{}, watermark.Position]
	renewals renewals

	// What the client learns of its own reads.
	meter    usage.Meter
	counters Counters
}

// Open connects to the application's database, which must be the primary, and
// reads the ring and the families from it. ctx bounds only the opening.
func Open(ctx context.Context, o Options) (*Client, error) {
	db, err := control.Open(ctx, o.Env, controlConns)
	if err != nil {
		return nil, err
	}
	rows, err := origin.Open(ctx, o.Env.DatabaseURL, o.Env.ReplicaURL, o.Env.MaxQueries)
	if err != nil {
		db.Close()
		return nil, err
	}

	client := &Client{log: o.Log, l1: l1store.New(o.Env.L1Bytes), fleet: shards.NewFleet(o.Redis), origin: rows, db: db}
	client.life, client.end = context.WithCancel(context.Background())
	client.states = control.NewWatcher(client.life, db.Conn, func(old, next *deployment.State, publish func()) {
		if err := next.CheckOwn(); err != nil {
			client.log.Warn(err.Error())
		}
		rows.ShareAmong(len(next.Config.Families.All()))
		if old != nil && old.ConfigVersion != next.ConfigVersion {
			_ = client.checkRowSecurity(client.life, next) // it is repeated soon
		}
		client.feeds.Adopt(old, next, publish)
	})
	client.feeds = feed.NewFollower(feed.Options{
		States: client.states, Shards: client.fleet, L1: client.l1, Lags: &client.meter.Lags, Log: client.log,
	})

	state, err := client.states.Refresh(ctx)
	if err == nil {
		err = client.checkRowSecurity(ctx, state)
	}
	if err != nil {
		client.Close()
		return nil, fmt.Errorf("open the cache: %w", err)
	}
	client.feeds.AwaitFirstContact(ctx)

	client.tasks.Go(client.feeds.FollowRing)
	client.tasks.Go(func() { client.meter.KeepSavingHotKeys(client.life, client.log, db, client.State) })
	client.tasks.Go(func() { client.meter.KeepReporting(client.life, client.log, db) })
	client.tasks.Go(client.keepRenewing)
	client.tasks.Go(client.keepCheckingRowSecurity)
	client.tasks.Go(client.keepDroppingExpired)
	return client, nil
}

// Close ends the calls in flight and closes all connections. It may be called again.
func (c *Client) Close() {
	c.closing.Do(func() {
		c.feeds.Stop()
		c.end()
		c.fleet.Close()
		c.feeds.Wait()
		c.tasks.Wait()

		if state := c.State(); state != nil {
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			_ = c.meter.SaveHotKeys(ctx, c.db, state) // losing them costs at most a miss
		}

		c.origin.Close()
		c.db.Close()
		c.l1.Close()
	})
}

// State returns the epoch in use.
func (c *Client) State() *deployment.State { return c.states.Current() }

// Fresh is State for callers whose keys no invalidation protects. It may wait briefly for a reload.
func (c *Client) Fresh(ctx context.Context) *deployment.State { return c.feeds.Fresh(ctx) }

// Refresh reads the present epoch.
func (c *Client) Refresh(ctx context.Context) (*deployment.State, error) {
	return c.states.Refresh(ctx)
}

// Feeds returns what follows the client's shards.
func (c *Client) Feeds() *feed.Follower { return c.feeds }

// Meter returns what measures the client's reads.
func (c *Client) Meter() *usage.Meter { return &c.meter }

// Fleet returns the client's connections to the shards.
func (c *Client) Fleet() *shards.Fleet { return c.fleet }

// Counters returns the client's counts. Origin has those of its queries.
func (c *Client) Counters() *Counters { return &c.counters }

// Origin returns the client's connections for loads.
func (c *Client) Origin() *origin.Origin { return c.origin }

// Named returns a family of s, or an error that wraps family.ErrNoFamily.
func Named(s *deployment.State, name string) (*family.Family, error) {
	if f := s.Config.Families.Named(name); f != nil {
		return f, nil
	}
	return nil, fmt.Errorf("%w is named %.100q: `admin status` lists them", family.ErrNoFamily, name)
}

// detach returns a context that has the caller's values and ends only at Close. It is for work that
// serves several callers, which must not fail because the first has given up.
func (c *Client) detach(caller context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(caller))
	stop := context.AfterFunc(c.life, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
