package main

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/cache"
)

// installation is Stoker's real programs, each in a process of its own.
type installation struct {
	*lab
	*stack.Stack
	db                         *pgxpool.Pool
	control                    *control.DB
	shards                     map[string]*redis.Client
	admin, worker, invalidator program
}

type program struct {
	*local.Server
	stack.Endpoint
	clients string // where a proxy takes them
}

func (l *lab) deploy(databaseURL string) *installation {
	l.serial++
	d := &installation{lab: l, shards: map[string]*redis.Client{}, Stack: &stack.Stack{Log: slog.New(slog.DiscardHandler), Env: env.Env{
		Name: env.Name(fmt.Sprint("b", l.serial)), DatabaseURL: databaseURL, KafkaBrokers: l.kafka(), AdminToken: rand.Text(), RedisTimeout: time.Second,
	}}}
	d.db, d.control = l.pool(databaseURL, 8), must(control.Open(l.ctx, d.Env, 2))
	l.closeLater(d.control.Close)
	d.admin = d.start("admin")
	d.Admin = api.Client{URL: string(d.admin.Endpoint), Token: d.Env.AdminToken}
	d.worker, d.invalidator = d.start("warmup-worker"), d.start("invalidator")
	return d
}

func (l *lab) pool(databaseURL string, size int) *pgxpool.Pool {
	db := must(control.NewPool(l.ctx, databaseURL, size))
	l.closeLater(db.Close)
	return db
}

func (d *installation) start(name string, variables ...string) (p program) {
	p.clients = must(local.FreeAddr())
	p.Server = d.own(local.Launch(d.ctx, name, func(process *local.Process, addr string) error {
		p.Endpoint = stack.Endpoint("http://" + addr)
		process.Path, process.Ready = filepath.Join(setting("STOKER_BENCH_BIN"), name), p.Ready
		process.Env = slices.Concat(d.Variables(), variables, []string{"STOKER_LISTEN=" + addr, "STOKER_PROXY_LISTEN=" + p.clients})
		if name == "admin" {
			process.Args = []string{"serve"}
		}
		return nil
	}))
	return p
}

func (d *installation) exec(format string, args ...any) {
	must(d.db.Exec(d.ctx, fmt.Sprintf(format, args...)))
}

// table makes kv, with 16 hash partitions and the ids below rows.
func (d *installation) table(rows, valueBytes int) {
	d.exec(`CREATE TABLE kv (id bigint, value text NOT NULL, version int NOT NULL DEFAULT 0) PARTITION BY HASH (id)`)
	for i := range 16 {
		d.exec(`CREATE TABLE kv_%d PARTITION OF kv FOR VALUES WITH (MODULUS 16, REMAINDER %[1]d)`, i)
	}
	d.exec(`INSERT INTO kv SELECT id, rpad('', %d, md5(id::text)) FROM generate_series(0, %d) id`, valueBytes, rows-1)
	d.exec(`ALTER TABLE kv ADD PRIMARY KEY (id)`)
	d.settle()
}

// settle leaves Postgres no work that would fall into somebody's turn.
func (d *installation) settle() {
	d.exec(`VACUUM ANALYZE`)
	d.exec(`CHECKPOINT`)
}

// kvFamily is the family of table kv, with more fields.
func kvFamily(more ...string) string {
	return "\nfamilies:\n  - {" + strings.Join(append([]string{"name: kv, key: 'kv:<id>', table: kv, value: value, ttl: 24h"}, more...), ", ") + "}"
}

func (d *installation) apply(file string) {
	must(d.Admin.Apply(d.ctx, []byte("version: 1\n"+file)))
	d.await("the families to become active", func() bool { return len(d.state().Held) == 0 })
}

func (d *installation) state() *deployment.State { return must(d.control.Latest(d.ctx)) }

// newShards starts servers, which are not in the ring yet.
func (d *installation) newShards(n int) (started []move.Shard) {
	for range n {
		id := fmt.Sprint("s", len(d.shards)+1)
		d.shards[id] = d.redis()
		started = append(started, move.Shard{ID: id, Addr: d.shards[id].Options().Addr})
	}
	return started
}

func (d *installation) grow(n int) {
	must(d.Move(d.ctx, move.Request{Kind: move.Add, Shards: d.newShards(n)}))
}

func (d *installation) client(options ...cache.Option) *cache.Client {
	c := must(d.Open(d.ctx, options...))
	d.closeLater(c.Close)
	check(c.Sync(d.ctx))
	return c
}

// fill reads keys through the cache, which must have them all.
func (d *installation) fill(c *cache.Client, keys []string) {
	for batch := range slices.Chunk(keys, 2000) {
		require(len(must(c.GetMany(d.ctx, batch...))) == len(batch), "some of %d keys from %s on were not found", len(batch), batch[0])
	}
}

// put stores a value of some size under keys, with plain SETs.
func (l *lab) put(c redis.Cmdable, keys []string, valueBytes int) {
	value := strings.Repeat("v", valueBytes)
	for batch := range slices.Chunk(keys, 1000) {
		pipe := c.Pipeline()
		for _, key := range batch {
			pipe.Set(l.ctx, key, value, 24*time.Hour)
		}
		must(pipe.Exec(l.ctx))
	}
}

func numbered(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i)
	}
	return keys
}
