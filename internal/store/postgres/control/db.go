package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/env"
)

// connectTimeout bounds the making of a connection, unless the URL has its own bound.
const connectTimeout = 5 * time.Second

// DB is a pool of connections to the database that has the schema.
type DB struct {
	Conn
	Pool *pgxpool.Pool
}

// Open returns a pool of at most size connections to each database, which connects on first use.
func Open(ctx context.Context, environment env.Env, size int) (*DB, error) {
	appPool, err := NewPool(ctx, environment.DatabaseURL, size)
	if err != nil {
		return nil, err
	}
	app := newDB(environment.Name, appPool, nil)

	settings := appPool.Config() // a copy
	if environment.SchemaDatabase == "" || environment.SchemaDatabase == settings.ConnConfig.Database {
		return app, nil
	}
	settings.ConnConfig.Database = environment.SchemaDatabase
	schemaPool, err := pgxpool.NewWithConfig(ctx, settings)
	if err != nil {
		app.Close()
		return nil, err
	}
	return newDB(environment.Name, schemaPool, app), nil
}

func newDB(name env.Name, pool *pgxpool.Pool, app *DB) *DB {
	return &DB{Conn: Conn{Name: name, querier: pool, timeout: Timeout, app: app}, Pool: pool}
}

// App is Conn.App for a pool.
func (db *DB) App() *DB { return cmp.Or(db.app, db) }

// NewPool returns a pool of at most size connections to the primary.
func NewPool(ctx context.Context, url string, size int) (*pgxpool.Pool, error) {
	settings, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	return newPool(ctx, settings, size)
}

// NewReplicaPool is NewPool for a caller that checks by itself what kind of server it has reached.
func NewReplicaPool(ctx context.Context, url string, size int) (*pgxpool.Pool, error) {
	settings, err := parseAnyURL(url)
	if err != nil {
		return nil, err
	}
	return newPool(ctx, settings, size)
}

func newPool(ctx context.Context, settings *pgxpool.Config, size int) (*pgxpool.Pool, error) {
	settings.MaxConns = int32(size)
	settings.MinConns = 0
	settings.MinIdleConns = 0
	return pgxpool.NewWithConfig(ctx, settings)
}

var errReplica = errors.New("this database is a replica: use the URL of the primary")

// ParseURL reads the URL of the primary. Of several hosts, its connections pass over those that are replicas.
func ParseURL(url string) (*pgxpool.Config, error) {
	settings, err := parseAnyURL(url)
	if err != nil {
		return nil, err
	}
	settings.ConnConfig.ValidateConnect = requirePrimary
	return settings, nil
}

// requirePrimary takes the place of any target_session_attrs. A primary cannot become a replica while a connection to it is open.
func requirePrimary(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, "SELECT pg_is_in_recovery()").ReadAll()
	if err != nil {
		return err
	}
	// Rule primary-only: a connection that fills or captures is to the primary. Without it: the first host of a URL comes back
	// as a replica, and lags; a row changes, and its key is cleared; a reader loads the old row there, and stores it.
	if string(results[0].Rows[0][0]) != "f" {
		return errReplica
	}
	return nil
}

// parseAnyURL reads a database URL, and adds the settings that all of Stoker's connections have.
func parseAnyURL(url string) (*pgxpool.Config, error) {
	if url == "" {
		return nil, errors.New("there is no database URL: set STOKER_DATABASE_URL, such as postgres://user@host:5432/db")
	}
	settings, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx's error quotes the URL, and pgx cannot always find the password in a malformed one.
		return nil, errors.New("the database URL cannot be read: write it as postgres://user:password@host:5432/db, " +
			"with special characters percent-encoded, and check its parameters")
	}

	if settings.ConnConfig.ConnectTimeout == 0 {
		settings.ConnConfig.ConnectTimeout = connectTimeout
	}
	params := settings.ConnConfig.RuntimeParams
	params["client_encoding"] = "UTF8"
	if params["application_name"] == "" {
		params["application_name"] = "stoker"
	}
	return settings, nil
}

// Close waits for the queries in flight and closes the pools.
func (db *DB) Close() {
	db.Pool.Close()
	if db.Apart() {
		db.app.Close()
	}
}

// Tx is LongTx with the limit Timeout.
func (db *DB) Tx(ctx context.Context, do func(Conn) error) error { return db.LongTx(ctx, Timeout, do) }

// LongTx runs do in a transaction in which no query or pause is longer than
// limit. A process that is frozen therefore loses its locks.
func (db *DB) LongTx(ctx context.Context, limit time.Duration, do func(Conn) error) error {
	tx, err := db.begin(ctx, limit)
	if err != nil {
		return err
	}
	bounded := func(step func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return step(ctx)
	}
	defer func() { _ = bounded(tx.Rollback) }()

	if err := do(Conn{Name: db.Name, querier: tx, timeout: limit, app: db.app}); err != nil {
		return err
	}
	return bounded(tx.Commit)
}

// begin opens a transaction that Postgres ends if it is idle for limit. Its commit does not wait for
// a synchronous standby. That is safe, since a failover that loses the commit changes the incarnation.
func (db *DB) begin(ctx context.Context, limit time.Duration) (tx pgx.Tx, err error) {
	statement := fmt.Sprintf("BEGIN ISOLATION LEVEL READ COMMITTED; "+
		"SET LOCAL idle_in_transaction_session_timeout = %d; SET LOCAL synchronous_commit = local", limit.Milliseconds())
	err = db.run(ctx, func(ctx context.Context) (err error) {
		tx, err = db.Pool.BeginTx(ctx, pgx.TxOptions{BeginQuery: statement})
		return err
	})
	return tx, err
}

// Write is Exec in a Tx of its own, and so does not wait for a standby.
func (db *DB) Write(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = db.Tx(ctx, func(tx Conn) (err error) {
		changed, err = tx.Exec(ctx, sql, args...)
		return err
	})
	return changed, err
}
