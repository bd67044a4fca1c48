package lab

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/cache"
)

// Deployment is Stoker's real programs, each in a process of its own, and the servers that may join its ring.
type Deployment struct {
	*Fleet
	*stack.Stack
	DB                               *pgxpool.Pool
	Control                          *control.DB
	AdminServer, Worker, Invalidator Program
}

// Program is one of Stoker's services.
type Program struct {
	*local.Server
	stack.Endpoint
	// RedisAddr is where a proxy takes Redis clients.
	RedisAddr string
}

// Deploy starts an admin, a warm-up worker and an invalidator, under a name of their own. The ring is empty.
func (l *Lab) Deploy(databaseURL string) *Deployment {
	l.deployments++
	settings := env.Env{
		Name:         env.Name(fmt.Sprint("b", l.deployments)),
		DatabaseURL:  databaseURL,
		KafkaBrokers: l.kafka(),
		AdminToken:   rand.Text(),
		RedisTimeout: time.Second,
	}
	d := &Deployment{Fleet: l.NewFleet(), Stack: &stack.Stack{Log: slog.New(slog.DiscardHandler), Env: settings}}
	d.DB = l.Pool(databaseURL, 8)
	d.Control = must.Get(control.Open(l.Ctx, d.Env, 2))
	l.CloseLater(d.Control.Close)

	d.AdminServer = d.Launch("admin")
	d.Admin = api.Client{URL: string(d.AdminServer.Endpoint), Token: d.Env.AdminToken}
	d.Worker = d.Launch("warmup-worker")
	d.Invalidator = d.Launch("invalidator")
	return d
}

// Launch starts one of the programs, with more variables, and waits until it is ready.
func (d *Deployment) Launch(name string, variables ...string) Program {
	p := Program{RedisAddr: must.Get(local.FreeAddr())}
	p.Server = d.Own(local.Launch(d.Ctx, name, func(child *local.Process, addr string) error {
		p.Endpoint = stack.Endpoint("http://" + addr)
		child.Path = filepath.Join(setting("STOKER_BENCH_BIN"), name)
		child.Ready = p.Ready
		child.Env = slices.Concat(d.Variables(), variables, []string{"STOKER_LISTEN=" + addr, "STOKER_PROXY_LISTEN=" + p.RedisAddr})
		if name == "admin" {
			child.Args = []string{"serve"}
		}
		return nil
	}))
	return p
}

// Exec formats SQL as fmt.Sprintf does, and runs it.
func (d *Deployment) Exec(format string, args ...any) {
	must.Get(d.DB.Exec(d.Ctx, fmt.Sprintf(format, args...)))
}

// CreateKV makes table kv, with 16 hash partitions and the ids below rows.
func (d *Deployment) CreateKV(rows, valueBytes int) {
	d.Exec(`CREATE TABLE kv (id bigint, value text NOT NULL, version int NOT NULL DEFAULT 0) PARTITION BY HASH (id)`)
	for i := range 16 {
		d.Exec(`CREATE TABLE kv_%d PARTITION OF kv FOR VALUES WITH (MODULUS 16, REMAINDER %[1]d)`, i)
	}
	d.Exec(`INSERT INTO kv SELECT id, rpad('', %d, md5(id::text)) FROM generate_series(0, %d) id`, valueBytes, rows-1)
	d.Exec(`ALTER TABLE kv ADD PRIMARY KEY (id)`)
	d.Settle()
}

// Settle leaves Postgres no work that would fall into somebody's turn.
func (d *Deployment) Settle() {
	d.Exec(`VACUUM ANALYZE`)
	d.Exec(`CHECKPOINT`)
}

// Apply applies a stoker.yaml, given without its version, and waits until its families are active.
func (d *Deployment) Apply(file string) {
	must.Get(d.Admin.Apply(d.Ctx, []byte("version: 1\n"+file)))
	d.Await("the families to become active", func() bool { return len(d.State().Held) == 0 })
}

// State reads the present epoch from Postgres.
func (d *Deployment) State() *deployment.State { return must.Get(d.Control.Latest(d.Ctx)) }

// Grow adds n new shards to the ring.
func (d *Deployment) Grow(n int) {
	must.Get(d.Move(d.Ctx, move.Request{Kind: move.Add, Shards: d.NewShards(n)}))
}

// Client returns a client that has synced, and that closes with the scope.
func (d *Deployment) Client(options ...cache.Option) *cache.Client {
	c := must.Get(d.Open(d.Ctx, options...))
	d.CloseLater(c.Close)
	must.Succeed(c.Sync(d.Ctx))
	return c
}

// Fill puts keys on the shards by reading them, with a client that is closed again. All must have rows.
func (d *Deployment) Fill(keys []string) {
	must.Succeed(d.Scope(func() {
		client := d.Client(cache.WithL1Size(0))
		for batch := range slices.Chunk(keys, 2000) {
			values := must.Get(client.GetMany(d.Ctx, batch...))
			must.Be(len(values) == len(batch), "some of %d keys from %s on were not found", len(batch), batch[0])
		}
	}))
}
