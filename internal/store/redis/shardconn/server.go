package shardconn

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Backend is connections to what stands behind a node: one server, or a cluster.
type Backend interface {
	// Run calls a script under an epoch. Its reply is what one server would give.
	Run(ctx context.Context, code *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd
	// Values replies as MGET does.
	Values(ctx context.Context, keys []string) ([]any, error)
	// Page replies as SCAN does.
	Page(ctx context.Context, cursor uint64, pattern string, count int) (keys []string, next uint64, err error)
	// FlushScripts frees the memory of every compiled script.
	FlushScripts(ctx context.Context) error
	// Subscribe subscribes to the feed.
	Subscribe(ctx context.Context) *redis.PubSub
	// Inspect reports on the marker and on every server.
	Inspect(ctx context.Context) (trust.Report, error)
	// Verify returns ErrUntrusted unless the marker allows reads.
	Verify(ctx context.Context) error
	Close() error
}

// Server is the Backend of a lone server.
type Server struct {
	Client *redis.Client
	// Identity is whom the server is taken for.
	Identity trust.Identity
}

// Run is never pipelined, since only a lone call reloads a script that Redis has lost.
func (s *Server) Run(ctx context.Context, code *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd {
	keys = append([]string{script.MarkerKey}, keys...)
	return code.Whole.Run(ctx, s.Client, keys, script.Args(s.Identity, epoch, args...)...)
}

// Values is a bare MGET, which checks nothing.
func (s *Server) Values(ctx context.Context, keys []string) ([]any, error) {
	return s.Client.MGet(ctx, keys...).Result()
}

// Fields is Values for one field of each hash, which is "" if it is missing. It also returns the server's time.
func (s *Server) Fields(ctx context.Context, hashes, fields []string) ([]string, time.Time, error) {
	pipe := s.Client.Pipeline()
	gets := make([]*redis.StringCmd, len(hashes))
	for i, hash := range hashes {
		gets[i] = pipe.HGet(ctx, hash, fields[i])
	}
	now := pipe.Time(ctx)
	_, _ = pipe.Exec(ctx) // each command holds its own error

	values := make([]string, len(gets))
	for i, get := range gets {
		err := get.Err()
		if err != nil && !errors.Is(err, redis.Nil) && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return nil, time.Time{}, err
		}
		values[i] = get.Val()
	}
	return values, now.Val(), now.Err()
}

// Page is one SCAN.
func (s *Server) Page(ctx context.Context, cursor uint64, pattern string, count int) ([]string, uint64, error) {
	return s.Client.Scan(ctx, cursor, pattern, int64(count)).Result()
}

// FlushScripts is SCRIPT FLUSH, which does not hold the server up.
func (s *Server) FlushScripts(ctx context.Context) error {
	return s.Client.Do(ctx, "SCRIPT", "FLUSH", "ASYNC").Err()
}

// Subscribe opens a connection of its own for the feed.
func (s *Server) Subscribe(ctx context.Context) *redis.PubSub {
	return s.Client.Subscribe(ctx, script.Feed)
}

// Inspect reports on whichever server a pooled connection leads to.
func (s *Server) Inspect(ctx context.Context) (trust.Report, error) {
	return Inspect(ctx, s.Client, s.Identity)
}

// Verify returns ErrUntrusted unless that server is trusted.
func (s *Server) Verify(ctx context.Context) error { return RequireTrust(s.Inspect(ctx)) }

// Close closes every connection.
func (s *Server) Close() error { return s.Client.Close() }

// Inspect reports on a lone server, over one connection, so that the marker and the process are the same server's.
func Inspect(ctx context.Context, server redis.Cmdable, want trust.Identity) (trust.Report, error) {
	pipe := server.Pipeline()
	about := pipe.Info(ctx)
	size := pipe.DBSize(ctx)
	marker := pipe.HGetAll(ctx, script.MarkerKey)
	_, _ = pipe.Exec(ctx) // each command holds its own error

	// A cluster's node may refuse the marker's key, and a stranger's key may have its name.
	// Neither is a failure: the report then says what the server is.
	info := trust.Info(about.Val())
	for _, err := range []error{about.Err(), size.Err(), marker.Err()} {
		if err != nil && !info.IsCluster() && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return trust.Report{}, err
		}
	}
	return trust.JudgeServer(info, size.Val(), marker.Val(), want)
}

// RequireTrust takes the results of an inspection, and returns its error, or ErrUntrusted if that is what it found.
func RequireTrust(report trust.Report, err error) error {
	if err == nil && !report.Trusted {
		return ErrUntrusted
	}
	return err
}
