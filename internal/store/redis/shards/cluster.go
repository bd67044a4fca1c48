package shards

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// clusterChannel is in the marker's slot. Messages between nodes could be lost or overtake each other.
const clusterChannel = channel + "{" + markerKey + "}"

// connLifetime bounds how long a connection goes unchecked while its server is demoted and promoted again.
const connLifetime = 10 * time.Second

// cluster is a backend of a Redis Cluster. Each script runs on one key, which works in a
// slot that is being migrated. The marker is an ordinary key, and lists the masters that are trusted.
type cluster struct {
	options Options
	key     shardKey
	// any calls whatever node it must. checked connects only to trusted masters.
	any, checked *redis.ClusterClient
	masters      atomic.Pointer[string] // from the marker; they never change within a term

	mu     sync.Mutex
	links  map[string]links
	closed bool
}

func newCluster(o Options, key shardKey) *cluster {
	c := &cluster{options: o, key: key, links: map[string]links{}}
	options := func() *redis.ClusterOptions {
		return &redis.ClusterOptions{
			Username: o.Username, Password: o.Password, Dialer: o.dial, Protocol: 2, DisableIdentity: true, DisableRoutingPolicies: true,
			MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
			MaxRedirects:             5, MinRetryBackoff: time.Millisecond, MaxRetryBackoff: 10 * time.Millisecond, ClusterStateReloadInterval: 2 * time.Second,
			DialerRetries: 1, DialerRetryTimeout: time.Millisecond, ContextTimeoutEnabled: true,
			DialTimeout: o.Timeout, PoolTimeout: o.Timeout, ReadTimeout: o.Timeout, WriteTimeout: o.Timeout,
			NewClient: func(node *redis.Options) *redis.Client {
				node.Limiter = new(limiter)
				return redis.NewClient(node)
			},
		}
	}
	unchecked, checked := options(), options()
	unchecked.Addrs = topology.ParseAddress(key.Addr).Hosts
	c.any = redis.NewClusterClient(unchecked)
	checked.ConnMaxLifetime, checked.ConnMaxLifetimeJitter = connLifetime, connLifetime/5
	checked.ClusterSlots = func(ctx context.Context) ([]redis.ClusterSlot, error) {
		slots, err := c.any.ClusterSlots(ctx).Result() //nolint:staticcheck // the option wants this form of the reply
		for i := range slots {
			slots[i].Nodes = slots[i].Nodes[:min(1, len(slots[i].Nodes))]
		}
		return slots, err
	}
	checked.OnConnect = func(ctx context.Context, conn *redis.Conn) error {
		about, err := conn.Info(ctx, "server", "replication").Result()
		return cmp.Or(err, c.admits(ctx, info(about)))
	}
	c.checked = redis.NewClusterClient(checked)
	return c
}

// admits returns ErrUntrusted for a server that the marker does not list, such as a replica that has been promoted.
func (c *cluster) admits(ctx context.Context, about info) error {
	if c.masters.Load() == nil {
		if err := c.verify(ctx); err != nil {
			return err
		}
	}
	if !slices.Contains(strings.Fields(*c.masters.Load()), about.server()) {
		return ErrUntrusted
	}
	return nil
}

func (c *cluster) marker(ctx context.Context) (r trust.Report, _ error) {
	fields, err := c.any.HGetAll(ctx, markerKey).Result()
	if err == nil {
		err = readMarkerInto(&r, fields, c.key)
	}
	return r, err
}

func (c *cluster) verify(ctx context.Context) error {
	r, err := c.marker(ctx)
	if err = trusted(r, err); err == nil {
		c.masters.Store(&r.MarkedServer)
	}
	return err
}

func (c *cluster) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range c.links {
		k.close()
	}
	c.closed = true
	return errors.Join(c.checked.Close(), c.any.Close())
}

func (c *cluster) subscribe(ctx context.Context) *redis.PubSub {
	c.any.ReloadState(ctx) // a subscription follows no redirection
	return c.any.SSubscribe(ctx, clusterChannel)
}

func (c *cluster) values(ctx context.Context, keys []string) ([]any, error) {
	pipe := c.checked.Pipeline()
	for _, key := range keys {
		pipe.MGet(ctx, key) // GET would fail on a lease
	}
	cmds, err := pipe.Exec(ctx)
	if err != nil {
		return nil, err
	}
	values := make([]any, len(keys))
	for i, cmd := range cmds {
		values[i] = cmd.(*redis.SliceCmd).Val()[0]
	}
	return values, nil
}

func (c *cluster) run(ctx context.Context, s *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd {
	onMarker := func(s *script.Script, args ...any) *redis.Cmd {
		return s.OnMarker.Run(ctx, c.checked, []string{markerKey}, c.key.head(epoch, args...)...)
	}
	var (
		reply []any
		err   error
	)
	switch s {
	case script.Read:
		reply, err = c.onKeys(ctx, s, keys, nil, nil)
	case script.Fill:
		reply, err = c.onKeys(ctx, s, keys, args[:1], args[1:])
	case script.Lease:
		// The fence comes second. If it lets the lease stand, a later flush will find that.
		if reply, err = c.onKeys(ctx, s, keys, args, nil); err == nil {
			err = onMarker(script.Remove).Err()
		}
		if err != nil {
			_, _ = c.onKeys(ctx, script.Fill, keys, args[:1], slices.Repeat([]any{int(keystate.Missing), "", 1}, len(keys))) // or they run out
		}
	case script.Put:
		if reply, err = c.onKeys(ctx, s, keys, args, nil); err == nil {
			if err = cmp.Or(onMarker(script.Tell, keys[0]).Err(), onMarker(script.Remove).Err()); err == nil {
				return redis.NewCmdResult(reply[0], nil)
			}
			err = errors.Join(err, c.unlink(ctx, keys))
		}
	case script.Clear:
		if err = c.unlink(ctx, keys); err == nil {
			return onMarker(script.Tell, append([]any{strings.Join(keys, "\x00")}, args...)...)
		}
	case script.Remove:
		if err = onMarker(s).Err(); err == nil {
			err = c.unlink(ctx, keys)
		}
	case script.Watermark:
		return onMarker(s, args...)
	default: // a renewal would need a second key, and plain keys move with their slots
		err = errors.ErrUnsupported
	}
	if err != nil {
		reply = nil
	}
	return redis.NewCmdResult(reply, err)
}

// onKeys runs s on each key, with the shared arguments and the key's part of the others, and joins the replies.
func (c *cluster) onKeys(ctx context.Context, s *script.Script, keys []string, shared, others []any) (reply []any, _ error) {
	cmds, each := make([]*redis.Cmd, len(keys)), len(others)/max(1, len(keys))
	for _, eval := range []func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd{s.OnKey.EvalSha, s.OnKey.Eval} {
		pipe := c.checked.Pipeline()
		for i, cmd := range cmds {
			if cmd == nil || redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
				cmds[i] = eval(ctx, pipe, keys[i:i+1], c.key.head(0, slices.Concat(shared, others[i*each:][:each])...)...)
			}
		}
		_, _ = pipe.Exec(ctx) // each command holds its own error
	}
	for _, cmd := range cmds {
		if parts, many := cmd.Val().([]any); many {
			reply = append(reply, parts...)
		} else if reply = append(reply, cmd.Val()); cmd.Val() == nil {
			return nil, cmp.Or(cmd.Err(), ErrUnavailable)
		}
	}
	return reply, nil
}

// unlink deletes a second time what it has found. A MIGRATE that timed out
// leaves a copy on the slot's next master, and only then does ASK lead there.
func (c *cluster) unlink(ctx context.Context, keys []string) error {
	for range 2 {
		pipe := c.checked.Pipeline()
		for _, key := range keys {
			pipe.Unlink(ctx, key)
		}
		cmds, err := pipe.Exec(ctx)
		if err != nil {
			return err
		}
		var found []string
		for i, cmd := range cmds {
			if cmd.(*redis.IntCmd).Val() > 0 {
				found = append(found, keys[i])
			}
		}
		keys = found
	}
	return nil
}

// limiter is the circuit breaker of one master, in the form that go-redis takes.
type limiter struct{ failures, restUntil atomic.Int64 }

func (l *limiter) Allow() error {
	if l.failures.Load() >= breakerFailures && time.Now().UnixNano() < l.restUntil.Load() {
		return ErrUnavailable
	}
	return nil
}

func (l *limiter) ReportResult(err error) {
	if answered(err) {
		l.failures.Store(0)
	} else if !errors.Is(err, context.Canceled) {
		l.restUntil.Store(time.Now().Add(breakerRest).UnixNano())
		l.failures.Add(1)
	}
}
