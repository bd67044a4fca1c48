package compat

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

const (
	// patience bounds each wait.
	patience   = time.Minute
	adminToken = "admin-token"
	cdnToken   = "cdn-token"
)

// servers is the Postgres and the Kafka of one or more deployments.
type servers struct{ postgres, kafka string }

func startServers(t *testing.T) servers {
	t.Helper()
	return servers{testserver.Postgres(t).Addr, testserver.Kafka(t, 1)[0].Addr}
}

// deployment is a database with the tables of testdata/shop.sql, and the programs that run on it.
// Its methods fail the test on any error.
type deployment struct {
	servers
	t           *testing.T
	name        string // STOKER_NAME
	databaseURL string
	adminAddr   string
	db          *pgxpool.Pool
	shards      map[string]*redis.Client
	cdn         *webhook
}

func deploy(t *testing.T, on servers, name string) *deployment {
	t.Helper()
	d := &deployment{servers: on, t: t, name: name, shards: map[string]*redis.Client{}, cdn: startWebhook(t)}
	d.adminAddr = d.freeAddr()

	root, err := pgx.Connect(d.ctx(), local.PostgresURL(on.postgres, "postgres"))
	check(t, err)
	_, err = root.Exec(d.ctx(), "CREATE DATABASE shop"+name)
	check(t, err)
	check(t, root.Close(d.ctx()))

	d.databaseURL = local.PostgresURL(on.postgres, "shop"+name)
	d.db, err = pgxpool.New(context.Background(), d.databaseURL)
	check(t, err)
	t.Cleanup(d.db.Close)
	d.exec(d.testdata("shop.sql"))
	return d
}

func (d *deployment) ctx() context.Context {
	ctx, cancel := context.WithTimeout(d.t.Context(), patience)
	d.t.Cleanup(cancel)
	return ctx
}

// await polls until done holds.
func (d *deployment) await(what string, done func() bool) {
	d.t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			d.t.Fatalf("waited %v for %s", patience, what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func (d *deployment) freeAddr() string {
	addr, err := local.FreeAddr()
	check(d.t, err)
	return addr
}

func (d *deployment) testdata(name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	check(d.t, err)
	return strings.ReplaceAll(string(text), "WEBHOOK", d.cdn.url)
}

// file returns the path of a new file that holds text.
func (d *deployment) file(text string) string {
	path := filepath.Join(d.t.TempDir(), "file.yaml")
	check(d.t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// schema is also the name of the slot.
func (d *deployment) schema() string { return strings.TrimSuffix("stoker_"+d.name, "_") }

func (d *deployment) topic(base string) string { return strings.TrimPrefix(d.name+"."+base, ".") }

func (d *deployment) exec(sql string) {
	d.t.Helper()
	_, err := d.db.Exec(d.ctx(), sql)
	check(d.t, err)
}

// column returns the one column of a query, as text. In sql, "stoker." stands for the schema.
func (d *deployment) column(sql string, args ...any) []string {
	d.t.Helper()
	rows, err := d.db.Query(d.ctx(), strings.ReplaceAll(sql, "stoker.", d.schema()+"."), args...)
	check(d.t, err)
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	check(d.t, err)
	return values
}

// holds reports whether an SQL expression is true.
func (d *deployment) holds(condition string, args ...any) bool {
	d.t.Helper()
	return d.column("SELECT coalesce(("+condition+"), false)::text", args...)[0] == "true"
}

// newShard starts a Redis server for a shard, and returns its address.
func (d *deployment) newShard(id string) string {
	addr := testserver.Redis(d.t).Addr
	d.shards[id] = d.dial(addr)
	return addr
}

func (d *deployment) dial(addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, Protocol: 2, ReadTimeout: patience, MaxRetries: -1})
	d.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (d *deployment) variables() []string {
	return []string{
		"STOKER_NAME=" + d.name,
		"STOKER_DATABASE_URL=" + d.databaseURL,
		"STOKER_KAFKA_BROKERS=" + d.kafka,
		"STOKER_ADMIN_URL=http://" + d.adminAddr,
		"STOKER_ADMIN_TOKEN=" + adminToken,
		"STOKER_CDN_TOKEN=" + cdnToken,
		"STOKER_REDIS_TIMEOUT=10s",
	}
}

func (d *deployment) awaitActiveFamilies() {
	d.t.Helper()
	d.await("the families to become active", func() bool {
		return d.holds(`SELECT held = '{}' FROM stoker.rings ORDER BY epoch DESC LIMIT 1`)
	})
}

func (d *deployment) awaitPhase(phase string) {
	d.t.Helper()
	d.await("the phase "+phase, func() bool {
		return d.holds(`SELECT phase = $1 FROM stoker.rings ORDER BY epoch DESC LIMIT 1`, phase)
	})
}
