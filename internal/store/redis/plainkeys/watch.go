package plainkeys

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// A link lends out at most maxWatches wires, and keeps spareWires of those that come back.
const (
	maxWatches = 1024
	spareWires = 64
)

var (
	// ErrConflict is the error of a transaction that has not run because a watched key may have changed.
	ErrConflict = errors.New("a watched key may have changed")

	errTooManyWatches = fmt.Errorf("%d clients of this proxy are watching keys on it already: end each WATCH with EXEC or UNWATCH", maxWatches)
	errRedirected     = errors.New("the key's hash slot is moving")

	unwatch = resp.NewRequest("UNWATCH").Raw
	ping    = resp.NewRequest("PING").Raw
)

// Watch is one client's WATCH of keys that lie on one server. Redis ties that to a connection, so it has a wire of
// its own from its first call until Release. The zero Watch is ready, and only one goroutine may use it.
type Watch struct {
	wire   *wire
	layout *topology.Layout // under which it began
	lost   bool             // it may have missed a change
}

// Release ends the watch.
func (w *Watch) Release() {
	if w.wire != nil {
		w.wire.link.takeBack(w.wire)
	}
	*w = Watch{}
}

// runWatched gives its outcome to a call that has a Watch.
func (f *Forwarder) runWatched(ctx context.Context, layout *topology.Layout, resp3 bool, c *Call) {
	c.job = &job{room: maxReplyBytes}
	watch := c.Watch
	var err error
	switch {
	case c.Effect != Watches:
		err = watch.exec(ctx, layout, c)
	case watch.layout == nil:
		err = f.beginWatch(ctx, layout, resp3, c)
	case watch.holds(layout):
		watch.lost = watch.wire.watch(c.Keys) != nil
	}

	switch {
	case c.done():
	case err == nil:
		c.Reply = []byte(resp.OK)
	case errors.Is(err, ErrConflict):
		c.Err = err
	default:
		c.Err = shardconn.Explain(layout.Holder(layout.Serving(), c.key()), err)
	}
}

// beginWatch leaves c's Watch as it was if it fails.
func (f *Forwarder) beginWatch(ctx context.Context, layout *topology.Layout, resp3 bool, c *Call) error {
	to, err := f.linkFor(ctx, layout, resp3, c.key())
	if err != nil {
		return err
	}
	lent, err := to.lend()
	if err != nil {
		return err
	}

	redirected := false
	_, err = to.breaker.Execute(func() (none struct{}, err error) {
		err = lent.beginWatch(layout, c.Keys)
		if errors.Is(err, errRedirected) {
			redirected = true
			return none, nil
		}
		return none, err
	})
	switch {
	case err != nil:
		lent.hangUp()
	case redirected:
		to.shard.Cluster.ReloadSlots(ctx)
	case to.shard.Cluster == nil && !lent.trusted:
		err = shardconn.ErrUntrusted
	case lent.fence > layout.Epoch:
		err = shardconn.ErrFenced
	}
	if err != nil {
		to.takeBack(lent)
		return err
	}
	*c.Watch = Watch{wire: lent, layout: layout, lost: redirected}
	return nil
}

func (f *Forwarder) linkFor(ctx context.Context, layout *topology.Layout, resp3 bool, key string) (*link, error) {
	s, err := f.pool.Shard(layout, layout.Holder(layout.Serving(), key))
	if err != nil {
		return nil, err
	}
	if s.Cluster != nil {
		return f.links.Of(s).linkToMaster(s.Cluster.Route(ctx, key), resp3)
	}
	return f.links.Of(s).server.of(resp3), nil
}

// holds reports whether every change to the watched keys has been noted on the wire's server.
func (w *Watch) holds(layout *topology.Layout) bool {
	// Rule watch-one-epoch: a watch holds only in the epoch in which it began. Without it: a client watches a key; its shard is
	// forced out, and hears nothing of that; another client sets the key on the new shard; EXEC runs on the old one, which saw no change.
	sameEpoch := layout.Epoch == w.layout.Epoch && layout.Incarnation == w.layout.Incarnation
	w.lost = w.lost || !sameEpoch || w.wire.resume() != nil
	return !w.lost
}

// exec runs a bundle. The wire watches the shard's fence too, so a later epoch aborts it.
func (w *Watch) exec(ctx context.Context, layout *topology.Layout, c *Call) error {
	if !w.holds(layout) {
		return ErrConflict
	}
	w.lost = true // EXEC ends it, whatever comes of that

	var err error
	cluster := w.wire.link.shard.Cluster
	if cluster == nil {
		err = w.wire.transact([]*Call{c}, (*Call).refuse)
	} else {
		err = w.wire.sendToMaster([]*Call{c})
	}
	if err != nil {
		w.wire.hangUp()
		return err
	}
	if cluster != nil && c.wasRedirected() {
		cluster.ReloadSlots(ctx)
		c.reset()
	}
	if !c.done() {
		return ErrConflict
	}
	return nil
}

// beginWatch forgets what the wire watched before, and watches keys and the fence.
func (w *wire) beginWatch(layout *topology.Layout, keys []string) error {
	if err := w.ready(time.Now()); err != nil {
		return err
	}
	isCluster := w.link.shard.Cluster != nil
	if !isCluster && (!w.trusted || w.fence < layout.Epoch) {
		if err := w.greet(layout); err != nil {
			return err
		}
	}
	if err := errors.Join(w.send(unwatch), w.skipReplies(1)); err != nil {
		return err
	}
	if err := w.watch(keys); err != nil || isCluster {
		return err
	}
	return w.watchMarker()
}

func (w *wire) watch(keys []string) error {
	if err := w.send(resp.NewRequest(append([]string{"WATCH"}, keys...)...).Raw); err != nil {
		w.hangUp()
		return err
	}
	reply, err := w.ownReply()
	if isRedirection(reply) {
		return errRedirected
	}
	if err != nil {
		w.hangUp()
	}
	return err
}

// resume is ready for a wire that must stay on its connection.
func (w *wire) resume() error {
	now := time.Now()
	err := w.conn.SetDeadline(now.Add(w.link.options.Timeout))
	if err == nil && now.Sub(w.lastUsed) > checkAfterIdle {
		err = errors.Join(w.send(ping), w.skipReplies(1))
	}
	w.lastUsed = now
	if err != nil {
		w.hangUp()
	}
	return err
}

func (k *link) lend() (*wire, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.lent == maxWatches {
		return nil, errTooManyWatches
	}
	k.lent++
	if len(k.spare) == 0 {
		return &wire{link: k}, nil
	}
	last := len(k.spare) - 1
	lent := k.spare[last]
	k.spare = k.spare[:last]
	return lent, nil
}

func (k *link) takeBack(w *wire) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.lent--
	if k.closed || len(k.spare) == spareWires {
		w.hangUp()
		return
	}
	k.spare = append(k.spare, w)
}
