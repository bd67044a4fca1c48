package testenv

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/cache"
)

// Patience bounds each wait of a test.
const Patience = 60 * time.Second

// Deployment is a database, a set of topics and services for one test. Its
// methods fail the test on any error.
type Deployment struct {
	*stack.Stack
	T       *testing.T
	DB      *pgxpool.Pool
	Control *control.DB
	logs    *logBuffer
}

// Options changes a Deployment from the usual.
type Options struct {
	// Postgres and Kafka replace the common servers.
	Postgres *local.Server
	Kafka    []*local.Server
	// RedisTimeout is long by default, since tests share two cores with the race detector.
	RedisTimeout time.Duration
	// SchemaApart gives schema stoker a database of its own.
	SchemaApart bool
	// Encoding is that of the database, if it is not to be UTF8.
	Encoding string
}

// serial numbers the deployments, so that those on the same servers keep apart.
var serial atomic.Int32

// New returns a deployment in which no service runs yet.
func New(t *testing.T, options Options) *Deployment {
	t.Helper()
	testserver.Need(t)
	return open(t, newEnv(t, options.withServers(t)))
}

// At returns the same deployment as it is seen in a copy of its database, with no service running.
func (d *Deployment) At(databaseURL string) *Deployment {
	d.T.Helper()
	settings := d.Env
	settings.DatabaseURL = databaseURL
	return open(d.T, settings)
}

func open(t *testing.T, settings env.Env) *Deployment {
	t.Helper()
	logs := &logBuffer{}
	created := &Deployment{T: t, logs: logs, Stack: &stack.Stack{Log: slog.New(slog.NewTextHandler(logs, nil)), Env: settings}}

	var err error
	created.DB, err = control.NewPool(t.Context(), settings.DatabaseURL, 8)
	Check(t, err)
	created.Control, err = control.Open(t.Context(), settings, 2)
	Check(t, err)
	t.Cleanup(created.tearDown)
	return created
}

// withServers fills in the common servers where a test has brought none.
func (o Options) withServers(t *testing.T) Options {
	t.Helper()
	if o.Postgres == nil {
		postgres, err := testserver.CommonPostgres()
		Check(t, err)
		o.Postgres = postgres
	}
	if o.Kafka == nil {
		kafka, err := testserver.CommonKafka()
		Check(t, err)
		o.Kafka = []*local.Server{kafka}
	}
	return o
}

// newEnv names a deployment, creates its databases, and returns its settings.
func newEnv(t *testing.T, options Options) env.Env {
	t.Helper()
	name := fmt.Sprint("t", serial.Add(1))
	settings := env.Env{
		Name:         env.Name(name),
		DatabaseURL:  local.PostgresURL(options.Postgres.Addr, name),
		AdminToken:   "token-" + name,
		RedisTimeout: cmp.Or(options.RedisTimeout, 10*time.Second),
		ProxyClients: 1000,
		MaxQueries:   10,
		L1Bytes:      64 << 20,
	}
	for _, broker := range options.Kafka {
		settings.KafkaBrokers = append(settings.KafkaBrokers, broker.Addr)
	}

	root, err := pgx.Connect(t.Context(), local.PostgresURL(options.Postgres.Addr, "postgres"))
	Check(t, err)
	defer func() { Check(t, root.Close(t.Context())) }()
	create := "CREATE DATABASE " + name
	if options.Encoding != "" {
		create += " TEMPLATE template0 LOCALE 'C' ENCODING '" + options.Encoding + "'"
	}
	_, err = root.Exec(t.Context(), create)
	Check(t, err)
	if options.SchemaApart {
		settings.SchemaDatabase = name + "_schema"
		_, err = root.Exec(t.Context(), "CREATE DATABASE "+settings.SchemaDatabase)
		Check(t, err)
	}
	return settings
}

// tearDown stops the services, and drops the slot, which would retain the WAL of a server that other tests use.
func (d *Deployment) tearDown() {
	if err := d.Stop(); err != nil {
		d.T.Error("stop the services:", err)
	}
	_ = replication.DropSlot(context.Background(), d.Control.Conn) // the test may have stopped its own server
	d.Control.Close()
	d.DB.Close()
	if d.T.Failed() {
		d.T.Log("the end of the services' log:\n" + local.Tail(d.Logs(), 6000))
	}
}

// Ctx returns a context that ends after Patience, or with the test.
func (d *Deployment) Ctx() context.Context {
	ctx, cancel := context.WithTimeout(d.T.Context(), Patience)
	d.T.Cleanup(cancel)
	return ctx
}

// Check fails the test on an error.
func (d *Deployment) Check(err error) {
	d.T.Helper()
	Check(d.T, err)
}

// Run starts services, and waits until all are ready. It returns the last.
func (d *Deployment) Run(services ...process.Service) *stack.Instance {
	d.T.Helper()
	last, err := d.Start(services...)
	d.Check(err)
	d.Check(d.AwaitReady(d.Ctx()))
	return last
}

// Exec runs SQL as the application would.
func (d *Deployment) Exec(sql string, args ...any) {
	d.T.Helper()
	_, err := d.DB.Exec(d.Ctx(), sql, args...)
	d.Check(err)
}

// Number returns the one number that a query gives. In sql, "stoker." stands for the schema.
func (d *Deployment) Number(sql string, args ...any) (n int64) {
	d.T.Helper()
	d.Check(d.Control.QueryRow(d.Ctx(), sql, args...).Scan(&n))
	return n
}

// Apply applies a stoker.yaml, given without its version, and waits until its families are active.
func (d *Deployment) Apply(text string) configure.Applied {
	d.T.Helper()
	if !strings.Contains(text, "audit:") { // its scans and queries would get in a test's way
		text = "audit: {rate: 0}\n" + text
	}
	applied, err := d.Admin.Apply(d.Ctx(), []byte("version: 1\n"+text))
	d.Check(err)
	d.Await("the families to become active", func() bool { return len(d.State().Held) == 0 })
	return applied
}

// State returns the present epoch as it is stored, even while the database is in doubt.
func (d *Deployment) State() *deployment.State {
	d.T.Helper()
	s, err := d.Control.Latest(d.Ctx())
	d.Check(err)
	return cmp.Or(s.Original, s)
}

// Submit submits a move and does not wait for it.
func (d *Deployment) Submit(r move.Request) moves.Move {
	d.T.Helper()
	m, err := d.Admin.Submit(d.Ctx(), r)
	d.Check(err)
	return m
}

// Do carries out a move.
func (d *Deployment) Do(r move.Request) moves.Move {
	d.T.Helper()
	return d.Wait(d.Submit(r))
}

// Wait waits until a move is done.
func (d *Deployment) Wait(m moves.Move) moves.Move {
	d.T.Helper()
	m, err := d.Finish(d.Ctx(), m)
	d.Check(err)
	return m
}

// Client returns a client that closes with the test.
func (d *Deployment) Client(opts ...cache.Option) *cache.Client {
	d.T.Helper()
	c, err := d.Open(d.Ctx(), opts...)
	d.Check(err)
	d.T.Cleanup(c.Close)
	return c
}

// Count returns a metric's sum over the services. Each label is name="value".
func (d *Deployment) Count(metric string, labels ...string) float64 {
	d.T.Helper()
	sum, err := d.Metric(d.Ctx(), metric, labels...)
	d.Check(err)
	return sum
}

// Await polls until done returns true, and fails the test after Patience.
func (d *Deployment) Await(what string, done func() bool) {
	d.T.Helper()
	ctx := d.Ctx()
	pause := time.Millisecond
	for !done() {
		if !loop.Sleep(ctx, pause) {
			d.T.Fatalf("waited %v for %s", Patience, what)
		}
		pause = min(2*pause, 50*time.Millisecond)
	}
}

// Logs returns what the services and the clients have logged.
func (d *Deployment) Logs() string {
	d.logs.mu.Lock()
	defer d.logs.mu.Unlock()
	return d.logs.text.String()
}

// logBuffer collects a log that a test reads while the services write it.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}
