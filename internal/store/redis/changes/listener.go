// Package changes hears which keys change on a shard, for the proxy's clients that cache plain keys on their side.
package changes

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shardpool"
)

// maxPushBytes bounds one message of changed keys. A longer one ends the Listener.
const maxPushBytes = 64 << 20

var (
	ping     = resp.NewRequest("PING").Raw
	trackAll = resp.NewRequest("CLIENT", "TRACKING", "ON", "BCAST").Raw

	errListenerEnded  = errors.New("the connection that hears of changed keys has ended")
	errMastersChanged = errors.New("the cluster has other masters now")
)

// Source gives out Listeners.
type Source struct{ pool *shardpool.Pool }

// New returns the Source for the shards of pool.
func New(pool *shardpool.Pool) *Source { return &Source{pool: pool} }

// Listener hears of every key that changes, expires or is evicted on one shard, by Redis's own tracking. It is one
// unbroken run of that: it never connects again, and its first fault ends it.
type Listener struct {
	shard   *shardpool.Shard
	timeout time.Duration
	addrs   []string // the server, or a cluster's masters
	conns   []net.Conn

	pongs  chan struct{} // has room for one from each connection
	rounds flight.Group[struct{}, struct{}]
	ended  chan struct{}
	end    func()
}

// Listen calls changed with the names of n's keys that change from now on. If n is emptied, the Listener ends.
// changed must not wait, and the caller must Close the Listener.
func (src *Source) Listen(ctx context.Context, layout *topology.Layout, n topology.Node, changed func(names []string)) (*Listener, error) {
	s, err := src.pool.Shard(layout, n)
	if err != nil {
		return nil, shardconn.Explain(n, err)
	}
	l := &Listener{shard: s, timeout: src.pool.Timeout(), addrs: []string{n.Addr}, ended: make(chan struct{})}
	l.end = sync.OnceFunc(func() { close(l.ended) })
	if s.Cluster != nil {
		l.addrs, err = s.Cluster.MasterAddrs(ctx)
		if err != nil {
			return nil, shardconn.Explain(n, err)
		}
	}

	l.pongs = make(chan struct{}, len(l.addrs))
	for _, addr := range l.addrs {
		conn, in, err := plainkeys.Connect(layout, s, addr, src.pool.Options(), trackAll)
		if err != nil {
			l.Close()
			return nil, shardconn.Explain(n, err)
		}
		l.conns = append(l.conns, conn)
		go l.receive(in, changed)
	}
	return l, nil
}

func (l *Listener) receive(in *resp.Reader, changed func(names []string)) {
	defer l.end()
	for {
		message, err := in.Reply(nil, maxPushBytes)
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
	for _, conn := range l.conns {
		if _, err := conn.Write(ping); err != nil {
			return err
		}
	}
	for range l.conns {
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
	for _, conn := range l.conns {
		_ = conn.Close()
	}
}
