// Package tracker serves CLIENT TRACKING. It feeds the table of core/tracking with the reads of clients, and with what
// the shards tell: of families on their feeds, and of plain keys by Redis's own tracking.
//
// Read client.go first, for what a session does. tracker.go takes in the feeds, listen.go the changes of plain
// keys, and noloop.go keeps a client's own writes from it.
package tracker

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/tracking"
	"github.com/stokercache/stoker/internal/core/trust"
)

const (
	// tableBytes bounds the table, at about 750,000 keys.
	tableBytes = 256 << 20
	// tick is how often the table is checked. A key's expiry is pushed up to that much early.
	tick = 50 * time.Millisecond
	// linger is how long the shards are listened to after the last client has gone.
	linger = time.Minute
)

// Tracker is safe for concurrent use. It costs nothing until a client turns tracking on.
type Tracker struct {
	reader  *reader.Client
	log     *slog.Logger
	clients *atomic.Int64
	news    flight.Signal // there is a new client or a new state

	mu       sync.Mutex
	table    *tracking.Table
	ears     map[trust.Identity]*ear
	lastUsed time.Time
	// reconciled is raised once ears fits the state, if there is any client.
	reconciled flight.Signal
}

// New returns a Tracker that counts its clients in clients. It does no work without Run.
func New(client *reader.Client, clients *atomic.Int64, log *slog.Logger) *Tracker {
	return &Tracker{reader: client, log: log, clients: clients, table: tracking.NewTable(tableBytes), ears: map[trust.Identity]*ear{}}
}

// Run works until ctx ends.
func (t *Tracker) Run(ctx context.Context) {
	t.reader.Feeds().Observe(t)
	var listening sync.WaitGroup
	defer listening.Wait()
	for {
		news := t.news.Next()
		pause := linger
		if t.reconcile(ctx, &listening) {
			pause = tick
		}
		t.check()
		loop.Wait(ctx, pause, news)
		if ctx.Err() != nil {
			return
		}
	}
}

func (t *Tracker) check() {
	now := uptime.Now()
	t.update(func(table *tracking.Table) { table.Check(now, now+tick) })
}

// update changes the table, unless it has no client.
func (t *Tracker) update(change func(*tracking.Table)) {
	if t.clients.Load() == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	change(t.table)
}

// Cleared is part of feed.Observer.
func (t *Tracker) Cleared(places []string) {
	t.update(func(table *tracking.Table) { table.Changed(places) })
}

// Flushed is part of feed.Observer.
func (t *Tracker) Flushed(family string) {
	t.update(func(table *tracking.Table) { table.FlushFamily(family) })
}

// Adopted is part of feed.Observer.
func (t *Tracker) Adopted(change l1.Change) {
	// Rule tracked-moved-range: clients drop all that they have when any range moves. Without it: a client caches a key; its
	// shard is forced out, and the key is lost with no notice from anyone; the client goes on serving it.
	if t.clients.Load() > 0 && !change.KeepsEverything() {
		t.FlushAll()
	}
	t.news.Raise()
}

// FlushAll has every client drop all that it has.
func (t *Tracker) FlushAll() { t.update((*tracking.Table).FlushAll) }
