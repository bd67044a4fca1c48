package shards

import (
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// backend is connections to what stands behind a node: one server, or a cluster.
type backend interface {
	// run calls a script under an epoch. Its reply is what one server would give.
	run(ctx context.Context, s *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd
	values(ctx context.Context, keys []string) ([]any, error)
	page(ctx context.Context, cursor uint64, pattern string, count int) (keys []string, next uint64, err error)
	subscribe(ctx context.Context) *redis.PubSub
	inspect(ctx context.Context) (trust.Report, error)
	// verify returns ErrUntrusted unless the marker allows reads.
	verify(ctx context.Context) error
	Close() error
}

// shardKey is whom connections are meant for.
type shardKey struct {
	topology.Node
	incarnation string
	term        int64
}

func keyOf(l *topology.Layout, n topology.Node) shardKey {
	return shardKey{n, l.Incarnation, l.Terms[n.Addr]}
}

// identity is how the marker names the node.
func (k shardKey) identity() string { return k.ID + "@" + strconv.FormatInt(k.term, 10) }

// head returns the arguments that the prelude expects, followed by args.
func (k shardKey) head(epoch int64, args ...any) []any {
	return append([]any{k.incarnation, k.identity(), epoch}, args...)
}

// server is a backend of one server.
type server struct {
	*redis.Client
	key shardKey
}

// run is never pipelined, since only a lone call reloads a script that Redis has lost.
func (s server) run(ctx context.Context, code *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd {
	return code.Whole.Run(ctx, s, append([]string{markerKey}, keys...), s.key.head(epoch, args...)...)
}

func (s server) values(ctx context.Context, keys []string) ([]any, error) {
	return s.MGet(ctx, keys...).Result()
}

func (s server) page(ctx context.Context, cursor uint64, pattern string, count int) ([]string, uint64, error) {
	return s.Scan(ctx, cursor, pattern, int64(count)).Result()
}

func (s server) subscribe(ctx context.Context) *redis.PubSub { return s.Subscribe(ctx, channel) }

func (s server) inspect(ctx context.Context) (trust.Report, error) { return inspect(ctx, s, s.key) }

func (s server) verify(ctx context.Context) error { return trusted(s.inspect(ctx)) }

func (o Options) connect(addr string, onConnect func(context.Context, *redis.Conn) error) *redis.Client {
	return redis.NewClient(o.forServer(addr, onConnect))
}

func (o Options) forServer(addr string, onConnect func(context.Context, *redis.Conn) error) *redis.Options {
	return &redis.Options{
		Addr: addr, Username: o.Username, Password: o.Password, OnConnect: onConnect,
		Dialer: o.dial, Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		// A command whose reply was lost may have run, so callers decide on repeats.
		MaxRetries: -1, DialerRetries: 1, DialerRetryTimeout: time.Millisecond,
		ContextTimeoutEnabled: true,
		PipelinePoolSize:      -1, // or each shard would cost a further connection, with 256 KiB of buffers
		DialTimeout:           o.Timeout, PoolTimeout: o.Timeout, ReadTimeout: o.Timeout, WriteTimeout: o.Timeout,
	}
}
