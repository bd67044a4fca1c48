package lab

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// setting returns a variable that scripts/bench.sh sets.
func setting(name string) string {
	must.Be(os.Getenv(name) != "", "%s is not set: run `make bench`", name)
	return os.Getenv(name)
}

// Own takes the results of a server's start, and closes the server with the scope.
func (l *Lab) Own(s *local.Server, err error) *local.Server {
	must.Succeed(err)
	l.Later(s.Close)
	return s
}

// Postgres starts a server whose tables all fit in memory, and returns its URL.
func (l *Lab) Postgres() string {
	s := l.Own(local.StartPostgres(l.Ctx,
		"shared_buffers=3GB", "max_wal_size=8GB", "checkpoint_timeout=1h", "autovacuum=off", "maintenance_work_mem=512MB"))
	return local.PostgresURL(s.Addr, "postgres")
}

// Pool returns connections to Postgres that close with the scope.
func (l *Lab) Pool(databaseURL string, size int) *pgxpool.Pool {
	db := must.Get(control.NewPool(l.Ctx, databaseURL, size))
	l.CloseLater(db.Close)
	return db
}

// kafka returns the one broker that all works use. It lasts to the end, so that its code stays compiled.
func (l *Lab) kafka() []string {
	if l.kafkaServer == nil {
		l.kafkaServer = must.Get(local.StartKafka(l.Ctx, setting("STOKER_BENCH_KAFKA_JARS"), 1))[0]
		l.undo[0] = append(l.undo[0], l.kafkaServer.Close)
	}
	return []string{l.kafkaServer.Addr}
}

// Connect returns a Redis client that closes with the scope.
func (l *Lab) Connect(addr string) *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: addr, ReadTimeout: time.Minute})
	l.Later(c.Close)
	return c
}

// Redis starts a server, and connects to it.
func (l *Lab) Redis() *redis.Client { return l.Connect(l.Own(local.StartRedis(l.Ctx)).Addr) }

// Put stores a value of some size under keys, with plain SETs.
func (l *Lab) Put(c redis.Cmdable, keys []string, valueBytes int) {
	value := strings.Repeat("v", valueBytes)
	for batch := range slices.Chunk(keys, 1000) {
		pipe := c.Pipeline()
		for _, key := range batch {
			pipe.Set(l.Ctx, key, value, 24*time.Hour)
		}
		must.Get(pipe.Exec(l.Ctx))
	}
}

// Peer starts a program that is ready once it listens.
func (l *Lab) Peer(program string, setUp func(*local.Process, string) error) *local.Server {
	path := must.Get(exec.LookPath(program))
	return l.Own(local.Launch(l.Ctx, program, func(p *local.Process, addr string) error {
		p.Path = path
		p.Ready = local.Listening(addr)
		return setUp(p, addr)
	}))
}

// Fleet is Redis servers with the ids s1, s2 and so on.
type Fleet struct {
	*Lab
	Shards map[string]*redis.Client
}

// NewFleet returns one that has no server yet.
func (l *Lab) NewFleet() *Fleet { return &Fleet{Lab: l, Shards: map[string]*redis.Client{}} }

// NewShards starts servers, which are in no ring yet.
func (f *Fleet) NewShards(n int) (started []move.Shard) {
	for range n {
		id := fmt.Sprint("s", len(f.Shards)+1)
		f.Shards[id] = f.Redis()
		started = append(started, move.Shard{ID: id, Addr: f.Shards[id].Options().Addr})
	}
	return started
}

// RedisRing returns a go-redis Ring over all the servers. A pool of 0 is its default.
func (f *Fleet) RedisRing(pool int) *redis.Ring {
	addrs := map[string]string{}
	for id, shard := range f.Shards {
		addrs[id] = shard.Options().Addr
	}
	c := redis.NewRing(&redis.RingOptions{Addrs: addrs, PoolSize: pool})
	f.Later(c.Close)
	return c
}
