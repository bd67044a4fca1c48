package cache

import (
	"log/slog"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	wire "github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/shards"
)

// Option changes a default of Open.
type Option func(*options)

type options reader.Options

// WithName names the deployment, in place of STOKER_NAME.
func WithName(name string) Option { return func(o *options) { o.Env.Name = env.Name(name) } }

// WithSchemaDatabase names the database that holds Stoker's schema, in place of STOKER_SCHEMA_DATABASE.
func WithSchemaDatabase(name string) Option { return func(o *options) { o.Env.SchemaDatabase = name } }

// RedisOptions has the Username, Password, SentinelPassword, TLS and Timeout for every shard.
type RedisOptions = shards.Options

// WithRedis sets the credentials and the time-out for the shards, in place of the
// STOKER_REDIS_ variables.
func WithRedis(redis RedisOptions) Option {
	return func(o *options) { o.Redis = wire.Options(redis) }
}

// WithReplica names a streaming replica, in place of STOKER_REPLICA_URL. A family's
// query runs there if it has replayed all that the primary had when the load began,
// and on the primary otherwise. A Loader always gets the primary.
func WithReplica(url string) Option { return func(o *options) { o.Env.ReplicaURL = url } }

// WithLogger sets where trouble in the background is reported. The default is slog.Default.
func WithLogger(log *slog.Logger) Option { return func(o *options) { o.Log = log } }

// WithMaxQueries caps the loads that the client runs at a time, each on a
// connection of its own. The default is STOKER_MAX_QUERIES, or 10. The client
// opens up to 3 more connections for the ring, Sync and hot keys.
func WithMaxQueries(n int) Option { return func(o *options) { o.Env.MaxQueries = n } }

// WithL1Size bounds the bytes kept in memory for hot keys and families that have l1.
// The default is STOKER_L1_BYTES, or 64 MiB, and 0 keeps nothing.
func WithL1Size(bytes int64) Option { return func(o *options) { o.Env.L1Bytes = bytes } }
