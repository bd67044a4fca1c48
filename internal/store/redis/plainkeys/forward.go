// Package plainkeys carries the proxy's commands on plain keys to their shards.
//
// A plain key has no row behind it, so it can be neither dropped nor loaded again, and a write to it must not be
// sent twice. go-redis would decode each reply and may repeat a command, so this package has connections of its own.
//
// Read forward.go first. A Call goes in a job to its shard's link (link.go), which sends the jobs of many callers
// over one wire (wire.go), fenced by the shard's epoch (exchange.go). bundle.go makes transactions, watch.go
// serves WATCH, and redirect.go is for a cluster. Package pulls moves the keys.
package plainkeys

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/pulls"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// Forwarder is safe for concurrent use.
type Forwarder struct {
	pool   *shardpool.Pool
	puller *pulls.Puller
	links  shardpool.PerShard[*shardLinks]
}

// New returns a Forwarder to the shards of pool, which must not have been used yet.
func New(pool *shardpool.Pool, puller *pulls.Puller) *Forwarder {
	links := shardpool.Attach(pool, func(s *shardpool.Shard) *shardLinks { return newShardLinks(s, pool.Options()) })
	return &Forwarder{pool: pool, puller: puller, links: links}
}

// Forward sends calls to the shards that serve their keys, in RESP2 or RESP3. Each shard runs
// its own in order, and only while it has seen no later epoch than layout's. Forward returns
// once they are on their way, and wait once each has its Reply or Err: within twice the Timeout.
func (f *Forwarder) Forward(ctx context.Context, layout *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	if !slices.ContainsFunc(calls, func(c *Call) bool { return c.Transaction != 0 }) {
		return f.forward(ctx, layout, resp3, calls)
	}
	bundled := bundle(layout, calls)
	awaitBundles := func() {}
	if len(bundled) > 1 && bundled[0].Watch != nil { // a new ring has parted its keys
		for _, c := range bundled {
			c.Err = ErrConflict
		}
	} else {
		awaitBundles = f.forward(ctx, layout, resp3, bundled)
	}
	return func() {
		awaitBundles()
		for _, c := range bundled {
			c.unbundle()
		}
	}
}

func (f *Forwarder) forward(ctx context.Context, layout *topology.Layout, resp3 bool, calls []*Call) (wait func()) {
	sending := f.prepare(ctx, layout, calls)
	if len(sending) == 1 && sending[0].Watch != nil {
		return func() { f.runWatched(ctx, layout, resp3, sending[0]) }
	}

	if len(layout.Target.Addrs) == 1 { // a cluster is always the only shard
		if s, err := f.pool.Shard(layout, layout.Holder(topology.Target, "")); err == nil && s.Cluster != nil {
			return f.links.Of(s).forwardToCluster(ctx, layout, resp3, sending)
		}
	}

	holder := func(c *Call) topology.Node { return layout.Holder(layout.Serving(), c.key()) }
	linkTo := func(n topology.Node) (*link, error) {
		s, err := f.pool.Shard(layout, n)
		if err != nil {
			return nil, shardconn.Explain(n, err)
		}
		return f.links.Of(s).server.of(resp3), nil
	}
	return dispatch(layout, f.pool.Timeout(), sending, holder, linkTo)
}

// prepare returns the calls that are to be sent. While a move drains, it first pulls their
// keys to the shards that serve them, and a call whose key is stuck gets its outcome here.
func (f *Forwarder) prepare(ctx context.Context, layout *topology.Layout, calls []*Call) (sending []*Call) {
	var pullError func(key string) error
	if layout.Phase == topology.Draining {
		var keys []string
		for _, c := range calls {
			keys = append(keys, c.Keys...)
		}
		pullError = f.puller.PullAll(ctx, layout, keys)
	}

	var heldBack []*Call
	for _, c := range calls {
		c.reset()
		c.Err = f.obstacle(ctx, layout, c, pullError)
		if c.Err == nil {
			c.Err = behind(layout, heldBack, c)
		}
		if c.Err != nil && len(c.members) > 0 {
			heldBack = append(heldBack, c)
		}
		if c.Effect == Deletes && pullWasRefused(c.Err) {
			f.deleteUnmoved(ctx, layout, c)
		}
		if !c.done() {
			sending = append(sending, c)
		}
	}
	return sending
}

// obstacle returns why some key of a call is not on the shard that serves it. pullError is nil unless a move drains.
func (f *Forwarder) obstacle(ctx context.Context, layout *topology.Layout, c *Call, pullError func(string) error) error {
	for _, key := range c.Keys {
		if err := parkedError(layout, key); err != nil {
			return err
		}
		if pullError != nil && pullError(key) != nil {
			return pullError(key)
		}
	}
	for _, prefix := range c.Prefixes {
		if err := parkedError(layout, prefix); err != nil {
			return err
		}
		if err := f.puller.PullPrefix(ctx, layout, prefix); err != nil {
			return err
		}
	}
	return nil
}

// behind returns the error of any bundle that is held back on the shard that c is for. A bundle is held back for any one
// of its keys, and may be sent again, so a later call on another of them must not overtake it.
func behind(layout *topology.Layout, heldBack []*Call, c *Call) error {
	for _, earlier := range heldBack {
		if destinationOf(layout, earlier.key()) == destinationOf(layout, c.key()) {
			return earlier.Err
		}
	}
	return nil
}

// deleteUnmoved answers a DEL of a key that cannot be pulled. If the source does not answer, c keeps the error of its pull.
func (f *Forwarder) deleteUnmoved(ctx context.Context, layout *topology.Layout, c *Call) {
	count, err := f.puller.DeleteUnmoved(ctx, layout, c.key())
	switch {
	case err == nil:
		c.Err = nil
		c.Reply = resp.Int(nil, count)
	case errors.Is(err, shardconn.ErrInDoubt):
		c.Err = err
	}
}

// pullWasRefused reports whether a shard will not move a key, because the key is too big or the shard is full.
func pullWasRefused(err error) bool {
	_, refused := errors.AsType[redis.Error](err)
	return refused || errors.Is(err, shardconn.ErrFull)
}

// dispatch makes a job of the calls for each place, and hands it to that place's link.
func dispatch[Place comparable](
	layout *topology.Layout, timeout time.Duration, calls []*Call, placeOf func(*Call) Place, linkTo func(Place) (*link, error),
) (wait func()) {
	var pending sync.WaitGroup
	deadline := time.Now().Add(timeout)
	jobs := map[Place]*job{}
	for _, c := range calls {
		place := placeOf(c)
		j := jobs[place]
		if j == nil {
			j = &job{layout: layout, deadline: deadline, room: maxReplyBytes, pending: &pending}
			jobs[place] = j
		}
		j.calls = append(j.calls, c)
		c.job = j
	}

	pending.Add(len(jobs))
	for place, j := range jobs {
		to, err := linkTo(place)
		if err != nil {
			j.finish(err)
			continue
		}
		to.submit(j)
	}
	return pending.Wait
}
