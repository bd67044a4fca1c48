package plainkeys

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// maxPushBytes bounds one message of changed keys. A longer one ends the Listener.
const maxPushBytes = 64 << 20

var (
	trackAll = resp.NewRequest("CLIENT", "TRACKING", "ON", "BCAST").Raw

	errListenerEnded  = errors.New("the connection that hears of changed keys has ended")
	errMastersChanged = errors.New("the cluster has other masters now")
)

// Listener hears of every key that changes, expires or is evicted on one shard, by Redis's own tracking. It is one
// unbroken run of that: it never connects again, and its first fault ends it.
type Listener struct {
	shard   *shardpool.Shard
	timeout time.Duration
	addrs   []string // the server, or a cluster's masters
	wires   []*wire

	pongs  chan struct{} // has room for one from each wire
	rounds flight.Group[struct{}, struct{}]
	ended  chan struct{}
	end    func()
}

// Listen calls changed with the names of n's keys that change from now on. If n is emptied, the Listener ends.
// changed must not wait, and the caller must Close the Listener.
func (f *Forwarder) Listen(ctx context.Context, layout *topology.Layout, n topology.Node, changed func(names []string)) (*Listener, error) {
	s, err := f.pool.Shard(layout, n)
	if err != nil {
		return nil, shardconn.Explain(n, err)
	}
	l := &Listener{shard: s, timeout: f.pool.Timeout(), addrs: []string{n.Addr}, ended: make(chan struct{})}
	l.end = sync.OnceFunc(func() { close(l.ended) })
	if s.Cluster != nil {
		l.addrs, err = s.Cluster.MasterAddrs(ctx)
		if err != nil {
			return nil, shardconn.Explain(n, err)
		}
	}

	l.pongs = make(chan struct{}, len(l.addrs))
	for _, addr := range l.addrs {
		w := &wire{link: &link{shard: s, addr: addr, options: f.pool.Options(), version: 3}}
		if err := w.beginTracking(layout); err != nil {
			w.hangUp()
			l.Close()
			return nil, shardconn.Explain(n, err)
		}
		l.wires = append(l.wires, w)
		go l.receive(w, changed)
	}
	return l, nil
}

func (w *wire) beginTracking(layout *topology.Layout) error {
	if err := w.ready(time.Now()); err != nil {
		return err
	}
	if w.link.shard.Cluster == nil {
		if err := w.greet(layout); err != nil {
			return err
		}
	}
	return errors.Join(w.send(trackAll), w.skipReplies(1), w.conn.SetDeadline(time.Time{}))
}

func (l *Listener) receive(w *wire, changed func(names []string)) {
	defer l.end()
	for {
		message, err := w.in.Reply(nil, maxPushBytes)
		if err != nil {
			return
		}
		if !resp.IsPush(message) {
			l.pongs <- struct{}{}
			continue
		}

		fields := resp.Elements(message)
		if len(fields) != 2 || resp.IsNull(fields[1]) {
			return
		}
		var names []string
		for _, name := range resp.Elements(fields[1]) {
			names = append(names, string(resp.Text(name)))
		}
		changed(names)
	}
}

// CatchUp returns once all changes that were acknowledged before the call have been handed on, within
// twice the Timeout. Redis tells of a change no later than it answers the writer. An error means that l has ended.
func (l *Listener) CatchUp() error {
	_, err := l.rounds.Do(context.Background(), struct{}{}, func() (none struct{}, err error) {
		err = l.pingAll()
		if err != nil {
			l.end()
		}
		return none, err
	})
	return err
}

func (l *Listener) pingAll() error {
	select {
	case <-l.ended: // a late reply to an earlier round must not count for this one
		return errListenerEnded
	default:
	}
	ctx, cancel := context.WithTimeout(context.Background(), l.timeout)
	defer cancel()
	for _, w := range l.wires {
		if err := w.send(ping); err != nil {
			return err
		}
	}
	for range l.wires {
		select {
		case <-l.pongs:
		case <-l.ended:
			return errListenerEnded
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	if l.shard.Cluster == nil {
		return nil
	}
	addrs, err := l.shard.Cluster.MasterAddrs(ctx)
	if err == nil && !slices.Equal(addrs, l.addrs) {
		return errMastersChanged
	}
	return err
}

// Ended returns a channel that closes when changes may be missed.
func (l *Listener) Ended() <-chan struct{} { return l.ended }

// Close ends l, and hangs up.
func (l *Listener) Close() {
	l.end()
	for _, w := range l.wires {
		_ = w.conn.Close()
	}
}
