package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/env"
)

// Timeout bounds a query on Stoker's own tables, unless a LongTx runs it.
const Timeout = 10 * time.Second

// querier is a pool or a transaction.
type querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
	SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults
}

// Conn runs queries, on a pool or in a transaction. In their text, "stoker."
// stands for the deployment's schema.
type Conn struct {
	Name    env.Name
	querier querier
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

// ExecVerbatim is Exec for a statement that has a user's names in it, in which "stoker." must stay as it is.
func (c Conn) ExecVerbatim(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = c.run(ctx, func(ctx context.Context) error {
		tag, err := c.querier.Exec(ctx, sql, args...)
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

// Row is a query that runs when it is scanned.
type Row func(dest ...any) error

// Scan runs the query and reads its first row, or returns pgx.ErrNoRows.
func (r Row) Scan(dest ...any) error { return r(dest...) }

// QueryRow returns a query for one row.
func (c Conn) QueryRow(ctx context.Context, sql string, args ...any) Row {
	return func(dest ...any) error {
		return c.run(ctx, func(ctx context.Context) error {
			return c.querier.QueryRow(ctx, c.SQL(sql), args...).Scan(dest...)
		})
	}
}

// Collect runs a query and returns all its rows.
func Collect[T any](ctx context.Context, c Conn, scan pgx.RowToFunc[T], sql string, args ...any) (all []T, err error) {
	err = c.run(ctx, func(ctx context.Context) (err error) {
		rows, _ := c.querier.Query(ctx, c.SQL(sql), args...) // CollectRows returns the error
		all, err = pgx.CollectRows(rows, scan)
		return err
	})
	return all, err
}

// CollectWithoutJIT is Collect for a query whose rows the planner overrates, as it does those of a recursive one.
// Postgres would compile that at each run, which takes hundreds of times as long as the query.
func CollectWithoutJIT[T any](ctx context.Context, c Conn, scan pgx.RowToFunc[T], sql string, args ...any) (all []T, err error) {
	err = c.run(ctx, func(ctx context.Context) error {
		var batch pgx.Batch // which is one transaction
		batch.Queue(`SELECT set_config('jit', 'off', true)`)
		batch.Queue(c.SQL(sql), args...).Query(func(rows pgx.Rows) (err error) {
			all, err = pgx.CollectRows(rows, scan)
			return err
		})
		return c.querier.SendBatch(ctx, &batch).Close()
	})
	return all, err
}

// run bounds a query. Outside a transaction, where every statement must be safe
// to repeat, it tries once more if the pool's connection had died.
func (c Conn) run(ctx context.Context, query func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()

	err := query(ctx)
	if pool, ok := c.querier.(*pgxpool.Pool); ok && connectionDied(err) {
		pool.Reset() // whatever ended one connection has probably ended them all
		return query(ctx)
	}
	return err
}

// connectionDied reports whether err ended a connection that had been open, so that a new one may work.
func connectionDied(err error) bool {
	if _, unreachable := errors.AsType[*pgconn.ConnectError](err); unreachable {
		return false
	}
	const adminShutdown, crashShutdown, idleSession = "57P01", "57P02", "57P05"
	return HasCode(err, adminShutdown, crashShutdown, idleSession) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// HasCode reports whether err is an error from Postgres whose SQLSTATE begins with one of the prefixes.
func HasCode(err error, prefixes ...string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return false
	}
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(refusal.Code, prefix) })
}

// JSON returns *v as the argument for a parameter of type text, or nil if v is.
// Such an argument works in every query mode of pgx.
func JSON[T any](v *T) *string {
	if v == nil {
		return nil
	}
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // only types that always encode are stored
	}
	return new(string(data))
}

// ASCIIJSON is JSON with every other character escaped, so that a database of any encoding takes it and gives it back as it is.
func ASCIIJSON[T any](v *T) *string {
	text := JSON(v)
	if text == nil {
		return nil
	}
	var escaped []byte
	for _, unit := range utf16.Encode([]rune(*text)) {
		if unit < utf8.RuneSelf {
			escaped = append(escaped, byte(unit))
		} else {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return new(string(escaped))
}
