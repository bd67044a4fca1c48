// Package origin reads the application's rows, under a cap on concurrent queries.
package origin

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	// Timeout bounds one load, with its wait for a connection.
	Timeout = 10 * time.Second

	// queryTimeout is shorter, so that Postgres ends a slow query and says why.
	queryTimeout = Timeout - time.Second
	// maxSplits bounds the search for the rows that make a query fail.
	maxSplits = 32
	// lookupTimeout is short because every invalidation waits behind a lookup.
	lookupTimeout = 5 * time.Second
	hotTimeout    = 5 * time.Minute
)

// ErrManyRows is the error for a key whose query gives more than one row.
var ErrManyRows = errors.New("the query gives more than one row")

// settings makes a value the same bytes whichever process loads it. They last
// for one transaction, so they also hold through PgBouncer.
const settings = `SELECT set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO, YMD', true),
	set_config('IntervalStyle', 'postgres', true), set_config('extra_float_digits', '3', true),
	set_config('bytea_output', 'hex', true), set_config('jit', 'off', true),
	set_config('transaction_read_only', 'on', true), set_config('statement_timeout', $1::bigint::text, true),
	set_config('search_path', coalesce(nullif($2::text, ''), current_setting('search_path')), true)`

// Origin is a pool of connections for loads. Its size is the cap.
type Origin struct {
	pool    *pgxpool.Pool
	replica *replica // may be nil
	// Queries and Keys count the loads that reached Postgres, and their keys.
	Queries, Keys atomic.Uint64
	// ReplicaQueries counts those of the queries that the replica served.
	ReplicaQueries atomic.Uint64
}

// Open returns an Origin that runs at most limit queries at a time on the primary,
// and as many on the replica if replicaURL is not empty.
func Open(ctx context.Context, url, replicaURL string, limit int) (*Origin, error) {
	pool, err := control.NewPool(ctx, url, limit)
	o := &Origin{pool: pool}
	if err == nil && replicaURL != "" {
		o.replica = &replica{primary: pool}
		if o.replica.pool, err = control.NewPool(ctx, replicaURL, limit); err != nil {
			pool.Close()
			err = fmt.Errorf("the replica: %w", err)
		}
	}
	return o, err
}

// Close waits for the loads in flight and closes the pool.
func (o *Origin) Close() {
	if o.pool.Close(); o.replica != nil {
		o.replica.pool.Close()
	}
}

// Use lends out a connection that is in no transaction, to load some keys. If the
// connection breaks, load is called once more.
func (o *Origin) Use(ctx context.Context, keys int, load func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	for try := 1; ; try++ {
		conn, err := o.pool.Acquire(ctx)
		if err != nil {
			return fmt.Errorf("get one of %d connections to Postgres: %w", o.pool.Config().MaxConns, err)
		}
		o.Queries.Add(1)
		o.Keys.Add(uint64(keys))
		err = load(ctx, conn.Conn())
		broken := conn.Conn().IsClosed()
		if conn.Release(); err == nil || !broken || try == 2 || ctx.Err() != nil {
			return err
		}
		o.pool.Reset() // after a restart of Postgres, the others are dead too
	}
}

// Load reads keys of f in one query. Each entry is Found or Absent, or has an error.
func (o *Origin) Load(ctx context.Context, f *family.Family, keys []string) []keystate.Entry {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	entries, splits := make([]keystate.Entry, len(keys)), maxSplits
	var part func(keys []string, entries []keystate.Entry)
	part = func(keys []string, entries []keystate.Entry) {
		switch err := o.load(ctx, f, keys, entries); {
		case len(keys) > 1 && splits > 0 && control.HasCode(err, "21", "22", "P0"): // one row's fault is not the others'
			splits--
			half := len(keys) / 2
			part(keys[:half], entries[:half])
			part(keys[half:], entries[half:])
		case err != nil:
			for i := range entries {
				entries[i] = keystate.Entry{Err: fmt.Errorf("load family %s: %w", f.Name, err)}
			}
		}
	}
	part(keys, entries)
	return entries
}

func (o *Origin) load(ctx context.Context, f *family.Family, keys []string, entries []keystate.Entry) error {
	columns := make([][]string, len(f.Types))
	for _, key := range keys {
		values, err := f.Values(key)
		if err != nil {
			return err
		}
		for i, v := range values {
			columns[i] = append(columns[i], v)
		}
	}
	args := make([]any, len(columns))
	for i, column := range columns {
		args[i] = column
	}
	var (
		position int
		value    []byte
	)
	read := func(ctx context.Context, conn *pgx.Conn) error {
		clear(entries)
		return query(ctx, conn, f, queryTimeout, f.Load, args, []any{&position, &value}, func() error {
			switch e := &entries[position-1]; {
			case e.State != keystate.Missing || e.Err != nil:
				*e = keystate.Entry{Err: fmt.Errorf("load %.100q: %w: make the query of family %s give at most one", keys[position-1], ErrManyRows, f.Name)}
			case value == nil:
				e.State = keystate.Absent
			default:
				e.State, e.Value = keystate.Found, value
			}
			return nil
		})
	}
	var err error
	if o.replica.try(ctx, read) {
		o.Queries.Add(1)
		o.ReplicaQueries.Add(1)
		o.Keys.Add(uint64(len(keys)))
	} else {
		err = o.Use(ctx, len(keys), read)
	}
	for i, e := range entries {
		if e.State == keystate.Missing && e.Err == nil {
			entries[i].State = keystate.Absent
		}
	}
	return err
}

// Hot runs f's hot query and visits its keys, hottest first. Rows that spell no key are passed over.
func (o *Origin) Hot(ctx context.Context, f *family.Family, visit func(key string) error) error {
	return o.listKeys(ctx, f, hotTimeout, f.Hot, nil, visit)
}

// Lookup is Hot for a rule's lookup, given the values of each of its columns.
func (o *Origin) Lookup(ctx context.Context, f *family.Family, rule *family.Rule, columns [][]*string, visit func(key string) error) error {
	args := make([]any, len(columns))
	for i, column := range columns {
		args[i] = column
	}
	return o.listKeys(ctx, f, lookupTimeout, rule.Lookup, args, visit)
}

func (o *Origin) listKeys(ctx context.Context, f *family.Family, limit time.Duration, sql string, args []any, visit func(key string) error) error {
	// Postgres has the limit too, but not yet while the statement is being prepared, which can wait for a lock.
	ctx, cancel := context.WithTimeout(ctx, limit+time.Second)
	defer cancel()
	values, dest := make([]string, len(f.Types)), make([]any, len(f.Types))
	for i := range values {
		dest[i] = &values[i]
	}
	return o.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		return query(ctx, conn.Conn(), f, limit, sql, args, dest, func() error {
			if key, err := f.Key(values...); err == nil {
				return visit(key)
			}
			return nil
		})
	})
}

// query sends the settings and sql together, as one transaction and one round trip.
func query(ctx context.Context, conn *pgx.Conn, f *family.Family, limit time.Duration, sql string, args, dest []any, row func() error) error {
	var batch pgx.Batch
	batch.Queue(settings, limit.Milliseconds(), f.SearchPath)
	batch.Queue(sql, args...).Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, dest, row)
		return err
	})
	err := conn.SendBatch(ctx, &batch).Close()
	if f.SearchPath != "" && control.HasCode(err, "42P01", "42883", "42704") {
		// pgx prepares a whole batch before it runs any of it, and so under the role's own path.
		err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
			if _, err := tx.Exec(ctx, settings, limit.Milliseconds(), f.SearchPath); err != nil {
				return err
			}
			rows, _ := tx.Query(ctx, sql, args...) // rows holds the error
			_, err := pgx.ForEachRow(rows, dest, row)
			return err
		})
	}
	return err
}
