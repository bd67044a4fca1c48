package tracker

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/tracking"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/changes"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// pingInterval is how often a shard that is listened to must show that it is there.
const pingInterval = time.Second

// ear is the listening to one shard in one term, over as many connections as it takes.
type ear struct {
	stop     context.CancelFunc
	tried    chan struct{}     // closes when the first Listener has begun, or failed to
	listener *changes.Listener // nil during a gap; it needs Tracker.mu
}

// reconcile starts and stops ears, so that there is one for each shard while tracking is in use. It reports whether that is so.
func (t *Tracker) reconcile(ctx context.Context, listening *sync.WaitGroup) (inUse bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.reconciled.Raise()
	if t.clients.Load() > 0 {
		t.lastUsed = time.Now()
	}
	inUse = time.Since(t.lastUsed) < linger

	state := t.reader.State()
	wanted := map[trust.Identity]bool{}
	for _, n := range state.Nodes() {
		identity := trust.IdentityOf(state.Layout, n)
		wanted[identity] = inUse
		if inUse && t.ears[identity] == nil {
			life, stop := context.WithCancel(ctx)
			started := &ear{stop: stop, tried: make(chan struct{})}
			t.ears[identity] = started
			listening.Go(func() { t.listen(life, started, identity) })
		}
	}
	for identity, old := range t.ears {
		if !wanted[identity] { // its keys have moved, which has flushed them
			old.stop()
			old.listener = nil
			delete(t.ears, identity)
		}
	}
	return inUse
}

// awaitEars waits up to patience for every shard to have been tried, so that a new client's first reads can be kept.
func (t *Tracker) awaitEars(ctx context.Context, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reconciled := t.reconciled.Next()
	t.news.Raise()
	loop.Wait(ctx, patience, reconciled)

	t.mu.Lock()
	ears := slices.Collect(maps.Values(t.ears))
	t.mu.Unlock()
	for _, e := range ears {
		loop.Wait(ctx, patience, e.tried)
	}
}

// listen listens to one shard, and does so again after each fault, until ctx ends.
func (t *Tracker) listen(ctx context.Context, e *ear, identity trust.Identity) {
	noteTried := sync.OnceFunc(func() { close(e.tried) })
	defer noteTried()
	backoff := loop.Backoff{Log: t.log, Task: "track the plain keys of shard " + identity.Node.ID}
	for {
		layout := t.reader.State().Layout
		if trust.IdentityOf(layout, identity.Node) != identity || !layout.Has(identity.Node) {
			return
		}
		listener, err := t.reader.Fleet().Listen(ctx, layout, identity.Node, t.heard)
		if err == nil {
			t.begin(e, listener)
			noteTried()
			backoff.Succeeded()
			err = keepPinging(ctx, listener)
			t.gap(e, listener)
			listener.Close()
		}
		noteTried()
		if !backoff.Failed(ctx, err) {
			return
		}
	}
}

func keepPinging(ctx context.Context, listener *changes.Listener) error {
	for ctx.Err() == nil {
		loop.Wait(ctx, pingInterval, listener.Ended())
		if err := listener.CatchUp(); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// heard is told of all keys that change on a shard. Those of families change with each lease and fill, and have the feed.
func (t *Tracker) heard(names []string) {
	state := t.reader.State()
	t.Cleared(slices.DeleteFunc(names, func(name string) bool { return topology.IsOwn(name) || !state.IsPlain(name) }))
}

func (t *Tracker) begin(e *ear, listener *changes.Listener) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e.listener = listener
	t.table.FlushBroadcasts() // they have not been told of the changes during the gap
}

// gap notes that a listener has ended, unless that has been done.
func (t *Tracker) gap(e *ear, listener *changes.Listener) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.listener != listener {
		return
	}
	e.listener = nil
	// Rule tracked-plain-gap: clients drop all that they have when a shard may have changed a plain key unheard. Without it: the
	// connection breaks; a key is written through another proxy; the proxy connects again; the client serves the old value.
	t.table.FlushAll()
}

// earFor returns the ear for the shard that serves a key, or nil. It needs t.mu.
func (t *Tracker) earFor(state *deployment.State, name string) *ear {
	return t.ears[trust.IdentityOf(state.Layout, state.Holder(state.Serving(), name))]
}

// CatchUp returns once each client is owed the pushes for all that has happened to families up to the last Sync, and to plain keys until now.
func (t *Tracker) CatchUp() {
	t.catchUp(func(*tracking.Table) []*ear { return slices.Collect(maps.Values(t.ears)) })
	t.check()
}

// catchUp does so for the plain keys of the shards whose ears pick returns. That runs under t.mu.
func (t *Tracker) catchUp(pick func(*tracking.Table) []*ear) {
	listeners := map[*ear]*changes.Listener{}
	t.update(func(table *tracking.Table) {
		for _, e := range pick(table) {
			if e != nil && e.listener != nil {
				listeners[e] = e.listener
			}
		}
	})
	shardconn.Each(slices.Collect(maps.Keys(listeners)), func(e *ear) error {
		err := listeners[e].CatchUp()
		if err != nil {
			t.gap(e, listeners[e])
		}
		return err
	})
}

// Wrote is told of calls that have been made. If a client of this proxy caches any key that they wrote, it returns
// once that client is owed its push. A client that writes and then reads its own memory so finds what Redis would leave there.
func (t *Tracker) Wrote(calls []*plainkeys.Call) {
	if t.clients.Load() == 0 {
		return
	}
	state := t.reader.State()
	t.catchUp(func(table *tracking.Table) (ears []*ear) {
		for _, call := range calls {
			if !isWrite(call) {
				continue
			}
			for _, prefix := range call.Prefixes {
				ears = append(ears, t.earFor(state, prefix))
			}
			for _, name := range call.Keys {
				if table.Concerns(nil, name) {
					ears = append(ears, t.earFor(state, name))
				}
			}
		}
		return ears
	})
}
