// Package control reads and writes the state that every process shares: rings,
// configurations and messages in the WAL.
package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/env"
)

// Timeout bounds a query on Stoker's own tables, unless a LongTx runs it.
const Timeout = 10 * time.Second

type querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Conn runs queries, on a pool or in a transaction. In their text, "stoker."
// stands for the deployment's schema.
type Conn struct {
	Name    env.Name
	q       querier
	timeout time.Duration
	app     *DB // nil if the schema is in the application's database
}

// App returns the connection to the application's database, which has the tables, the publication and the slot.
func (c Conn) App() Conn {
	if c.app == nil {
		return c
	}
	return c.app.Conn
}

// Apart reports whether the schema has a database of its own. That is on the same
// server, so WAL positions, snapshots and the clock are the same in both.
func (c Conn) Apart() bool { return c.app != nil }

// DB is a pool of connections to the database that holds the schema.
type DB struct {
	Conn
	Pool *pgxpool.Pool
}

// Open returns a pool of at most size connections to each database, which connects on first use.
func Open(ctx context.Context, e env.Env, size int) (*DB, error) {
	pool, err := NewPool(ctx, e.DatabaseURL, size)
	if err != nil {
		return nil, err
	}
	app, config := &DB{Conn{e.Name, pool, Timeout, nil}, pool}, pool.Config()
	if e.SchemaDatabase == "" || e.SchemaDatabase == config.ConnConfig.Database {
		return app, nil
	}
	config.ConnConfig.Database = e.SchemaDatabase
	if pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		app.Close()
		return nil, err
	}
	return &DB{Conn{e.Name, pool, Timeout, app}, pool}, nil
}

// App is Conn.App for a pool.
func (db *DB) App() *DB { return cmp.Or(db.app, db) }

// NewPool returns a pool of at most size connections.
func NewPool(ctx context.Context, url string, size int) (*pgxpool.Pool, error) {
	config, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns, config.MinConns, config.MinIdleConns = int32(size), 0, 0
	return pgxpool.NewWithConfig(ctx, config)
}

// ParseURL adds the settings that all of Stoker's connections share.
func ParseURL(url string) (*pgxpool.Config, error) {
	if url == "" {
		return nil, errors.New("there is no database URL: set STOKER_DATABASE_URL, such as postgres://user@host:5432/db")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot always find the password in a malformed one.
		return nil, errors.New("the database URL cannot be read: write it as postgres://user:password@host:5432/db, with special characters percent-encoded, and check its parameters")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	params := config.ConnConfig.RuntimeParams
	params["client_encoding"] = "UTF8"
	if params["application_name"] == "" {
		params["application_name"] = "stoker"
	}
	return config, nil
}

// Close waits for the queries in flight and closes the pool.
func (db *DB) Close() {
	if db.Pool.Close(); db.Apart() {
		db.app.Close()
	}
}

// Tx runs do in a transaction of at most Timeout.
func (db *DB) Tx(ctx context.Context, do func(Conn) error) error { return db.LongTx(ctx, Timeout, do) }

// LongTx runs do in a transaction in which no query or pause is longer than
// limit. A process that is frozen therefore loses its locks.
func (db *DB) LongTx(ctx context.Context, limit time.Duration, do func(Conn) error) error {
	// The commit does not wait for a synchronous standby: a failover changes the incarnation.
	begin := fmt.Sprintf("BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = %d; SET LOCAL synchronous_commit = local", limit.Milliseconds())
	bounded := func(step func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return step(ctx)
	}
	var tx pgx.Tx
	if err := db.run(ctx, func(ctx context.Context) (err error) {
		tx, err = db.Pool.BeginTx(ctx, pgx.TxOptions{BeginQuery: begin})
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = bounded(tx.Rollback) }()
	if err := do(Conn{db.Name, tx, limit, db.app}); err != nil {
		return err
	}
	return bounded(tx.Commit)
}

// Write is Exec in a Tx of its own, and so does not wait for a standby.
func (db *DB) Write(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = db.Tx(ctx, func(c Conn) (err error) {
		changed, err = c.Exec(ctx, sql, args...)
		return err
	})
	return changed, err
}

// SQL puts the deployment's schema into a statement.
func (c Conn) SQL(sql string) string {
	if c.Name == "" {
		return sql
	}
	return strings.ReplaceAll(sql, "stoker.", c.Name.Postgres()+".")
}

// Exec runs a statement and returns the number of rows that it changed.
func (c Conn) Exec(ctx context.Context, sql string, args ...any) (int64, error) {
	return c.ExecVerbatim(ctx, c.SQL(sql), args...)
}

// ExecVerbatim is Exec for a statement that has a user's names in it.
func (c Conn) ExecVerbatim(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = c.run(ctx, func(ctx context.Context) error {
		tag, err := c.q.Exec(ctx, sql, args...)
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

// run bounds a query. Outside a transaction, where every statement must be safe
// to repeat, it tries once more if the pool's connection had died.
func (c Conn) run(ctx context.Context, query func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	err := query(ctx)
	_, unreachable := errors.AsType[*pgconn.ConnectError](err)
	died := HasCode(err, "57P01", "57P02") || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
	if pool, ok := c.q.(*pgxpool.Pool); ok && died && !unreachable {
		pool.Reset()
		err = query(ctx)
	}
	return err
}

// Row is a query that runs when it is scanned.
type Row func(dest ...any) error

// Scan runs the query and reads its first row, or returns pgx.ErrNoRows.
func (r Row) Scan(dest ...any) error { return r(dest...) }

// QueryRow returns a query for one row.
func (c Conn) QueryRow(ctx context.Context, sql string, args ...any) Row {
	return func(dest ...any) error {
		return c.run(ctx, func(ctx context.Context) error { return c.q.QueryRow(ctx, c.SQL(sql), args...).Scan(dest...) })
	}
}

// Collect runs a query and returns all its rows.
func Collect[T any](ctx context.Context, c Conn, scan pgx.RowToFunc[T], sql string, args ...any) (all []T, err error) {
	err = c.run(ctx, func(ctx context.Context) (err error) {
		rows, _ := c.q.Query(ctx, c.SQL(sql), args...) // rows holds the error
		all, err = pgx.CollectRows(rows, scan)
		return err
	})
	return all, err
}

// HasCode reports whether err is an error from Postgres whose SQLSTATE begins with one of the prefixes.
func HasCode(err error, prefixes ...string) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		for _, prefix := range prefixes {
			if strings.HasPrefix(refusal.Code, prefix) {
				return true
			}
		}
	}
	return false
}
