// Package test holds the integration tests, which run on real Postgres, Redis and Kafka.
package test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/pkg/cache"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	absent = "(absent)"

	// Three families of one table: loaded by Stoker, kept in L1 too, and loaded by the application.
	kvTable    = `CREATE TABLE kv (id int PRIMARY KEY, value text); INSERT INTO kv SELECT i, 'old' FROM generate_series(1, 1000) i`
	kvFamilies = `
families:
  - {name: kv, key: "kv:<id>", table: kv, value: value, ttl: 1h}
  - {name: near, key: "near:<id>", table: kv, value: value, ttl: 1h, l1: 1h}
  - {name: own, key: "own:<id>", invalidated_by: [{table: kv}], ttl: 1h, set: false}
`
)

var everyService = []process.Service{stack.Admin, stack.Worker, stack.Invalidator}

// rig is a deployment with the helpers that most tests want.
type rig struct {
	*testenv.Deployment
}

// bare returns a rig in which nothing runs yet. Its test runs beside others.
func bare(t *testing.T, o testenv.Options) rig {
	t.Helper()
	t.Parallel()
	return rig{testenv.New(t, o)}
}

// start returns a rig with every service, a schema, a configuration and one shard.
func start(t *testing.T, schema, config string) (rig, *testenv.Shard) {
	t.Helper()
	r := bare(t, testenv.Options{})
	s := r.GatedShard("s0")
	r.setUp(schema, config, s)
	return r, s
}

func (r rig) setUp(schema, config string, first ...*testenv.Shard) {
	r.T.Helper()
	r.Exec(schema)
	r.Run(everyService...)
	r.Do(add(first...))
	r.Apply(config)
}

func (r rig) shards(n int) []*testenv.Shard {
	all := make([]*testenv.Shard, n)
	for i := range all {
		all[i] = r.Shard(fmt.Sprint("s", i))
	}
	return all
}

func add(all ...*testenv.Shard) move.Request    { return testenv.Request(move.Add, all...) }
func remove(all ...*testenv.Shard) move.Request { return testenv.Request(move.Remove, all...) }

func force(r move.Request) move.Request {
	r.Force = true
	return r
}

func wipe(r move.Request) move.Request {
	r.Wipe = true
	return r
}

func atRate(rate int, r move.Request) move.Request {
	r.Rate = &rate
	return r
}

func keysOf(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i+1)
	}
	return keys
}

func shown(value []byte, err error) string {
	switch {
	case errors.Is(err, cache.ErrNotFound):
		return absent
	case err != nil:
		return "error: " + err.Error()
	}
	return string(value)
}

func loadKV(ctx context.Context, conn *pgx.Conn, key cache.Key) (value []byte, err error) {
	err = conn.QueryRow(ctx, `SELECT value FROM kv WHERE id = $1::text::int`, key.Part("id")).Scan(&value)
	return value, err
}

func (r rig) read(c *cache.Client, key string) string {
	if strings.HasPrefix(key, "own:") {
		return shown(c.Fetch(r.Ctx(), key, loadKV))
	}
	return shown(c.Get(r.Ctx(), key))
}

// want reads keys and values in pairs.
func (r rig) want(c *cache.Client, pairs ...string) {
	r.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := r.read(c, pairs[i]); got != pairs[i+1] {
			r.T.Fatalf("%.80s is %.200q, want %.200q", pairs[i], got, pairs[i+1])
		}
	}
}

// wantHits is want with no help from Postgres.
func (r rig) wantHits(c *cache.Client, pairs ...string) {
	r.T.Helper()
	before := c.Stats().Queries
	r.want(c, pairs...)
	if n := c.Stats().Queries - before; n > 0 {
		r.T.Fatalf("reading %q took %d queries, want none", pairs, n)
	}
}

// readAll reads keys, and returns how many of them Postgres had to give.
func (r rig) readAll(c *cache.Client, keys []string) uint64 {
	r.T.Helper()
	before := c.Stats().LoadedKeys
	for rest := keys; len(rest) > 0; rest = rest[min(len(rest), 1000):] {
		_, err := c.GetMany(r.Ctx(), rest[:min(len(rest), 1000)]...)
		r.Check(err)
	}
	return c.Stats().LoadedKeys - before
}

func (r rig) awaitHotKeys(n int64) {
	r.T.Helper()
	r.Await("the hot keys to be recorded", func() bool { return r.Number(`SELECT count(*) FROM stoker.hot_keys`) >= n })
}

// commit runs SQL and then has each client Sync.
func (r rig) commit(sql string, clients ...*cache.Client) {
	r.T.Helper()
	r.Exec(sql)
	r.sync(clients...)
}

func (r rig) sync(clients ...*cache.Client) {
	r.T.Helper()
	for _, c := range clients {
		r.Check(c.Sync(r.Ctx()))
	}
}

// flushes counts those that a change of configuration did not cause.
func (r rig) flushes() float64 {
	return r.Count("stoker_flushes_total") - r.Count("stoker_flushes_total", `reason="config_changed"`) - r.Count("stoker_flushes_total", `reason="family_removed"`)
}

// lock holds an advisory lock, which a test's SQL can pause on.
func (r rig) lock(id int) (unlock func()) {
	r.T.Helper()
	tx, err := r.DB.Begin(r.Ctx())
	r.Check(err)
	unlock = func() { _ = tx.Rollback(context.Background()) }
	r.T.Cleanup(unlock)
	_, err = tx.Exec(r.Ctx(), `SELECT pg_advisory_xact_lock($1)`, id)
	r.Check(err)
	return unlock
}

func (r rig) waitingForLock() int64 {
	return r.Number(`SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`)
}

// async starts do, and returns a function that waits for its result.
func async[T any](do func() T) func() T {
	result := make(chan T, 1)
	go func() { result <- do() }()
	return sync.OnceValue(func() T { return <-result })
}

// pausedFetch returns once a Fetch holds its lease and has read Postgres. resume
// lets it store, and returns its result.
func (r rig) pausedFetch(c *cache.Client, key string) (resume func() string) {
	r.T.Helper()
	read, proceed := make(chan struct{}), make(chan struct{})
	result := async(func() string {
		return shown(c.Fetch(r.Ctx(), key, func(ctx context.Context, conn *pgx.Conn, key cache.Key) ([]byte, error) {
			value, err := loadKV(ctx, conn, key)
			close(read)
			<-proceed
			return value, err
		}))
	})
	resume = sync.OnceValue(func() string {
		close(proceed)
		return result()
	})
	r.T.Cleanup(func() { resume() })
	select {
	case <-read:
	case <-r.Ctx().Done():
		r.T.Fatalf("the loader of %s was not called", key)
	}
	return resume
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want %q in it", err, part)
		}
	}
}
