package origin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

const (
	// queryTimeout is shorter than Timeout, so that Postgres ends a slow query and says why.
	queryTimeout = Timeout - time.Second
	// maxSplits bounds the search for the rows that make a query fail.
	maxSplits = 32
)

// ErrManyRows is the error for a key whose query gives more than one row.
var ErrManyRows = errors.New("the query gives more than one row")

// Load reads keys of f in one query. Each entry is Found or Absent, or has an error.
func (o *Origin) Load(ctx context.Context, f *family.Family, keys []string) []keystate.Entry {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()

	entries := make([]keystate.Entry, len(keys))
	if len(f.Types) == 0 && len(keys) > 1 {
		// They are copies of the family's one key, and its query gives that once.
		o.loadOrSplit(ctx, f, keys[:1], entries[:1], 0)
		return slices.Repeat(entries[:1], len(keys))
	}
	o.loadOrSplit(ctx, f, keys, entries, maxSplits)
	return entries
}

// loadOrSplit sets the entry of each key. If a row makes the query fail, it tries each half of the keys
// by itself, so that one bad row fails no other key. It returns how many splits are left.
func (o *Origin) loadOrSplit(ctx context.Context, f *family.Family, keys []string, entries []keystate.Entry, splits int) int {
	err := o.load(ctx, f, keys, entries)
	if err == nil {
		return splits
	}

	if len(keys) > 1 && splits > 0 && isFaultOfARow(err) {
		half := len(keys) / 2
		splits = o.loadOrSplit(ctx, f, keys[:half], entries[:half], splits-1)
		return o.loadOrSplit(ctx, f, keys[half:], entries[half:], splits)
	}

	for i := range entries {
		entries[i] = keystate.Entry{Err: fmt.Errorf("load family %s: %w", f.Name, err)}
	}
	return splits
}

// isFaultOfARow reports whether err is a cardinality violation, a data exception or an error of PL/pgSQL.
func isFaultOfARow(err error) bool { return control.HasCode(err, "21", "22", "P0") }

// load runs f's query once, on the replica if it can and otherwise on the primary. After an error, entries mean nothing.
func (o *Origin) load(ctx context.Context, f *family.Family, keys []string, entries []keystate.Entry) error {
	parts, err := partsOf(f, keys)
	if err != nil {
		return err
	}

	var (
		position int // of the row's key, from 1
		value    []byte
	)
	load := query{family: f, limit: queryTimeout, sql: f.Load, args: argsOf(parts), dest: []any{&position, &value}}
	run := func(ctx context.Context, conn *pgx.Conn) error {
		clear(entries) // an earlier try may have set some
		return load.run(ctx, conn, func() error {
			i := position - 1
			entries[i] = withRow(entries[i], f, keys[i], value)
			return nil
		})
	}
	read := func(ctx context.Context, conn *pgx.Conn) error {
		const noRights = "42501"
		load.underPolicies = false
		err := run(ctx, conn)
		if control.HasCode(err, noRights) && !f.IgnoresRowSecurity {
			load.underPolicies = true
			return run(ctx, conn)
		}
		return err
	}

	load.onReplica = true
	servedByReplica := o.replica.try(ctx, read)
	load.onReplica = false
	if servedByReplica {
		o.Queries.Add(1)
		o.ReplicaQueries.Add(1)
		o.Keys.Add(uint64(len(keys)))
	} else if err := o.Use(ctx, f, len(keys), read); err != nil {
		return err
	}

	for i, entry := range entries {
		if !hasHadRow(entry) {
			entries[i].State = keystate.Absent
		}
		entries[i].Private = load.underPolicies
	}
	return nil
}

// partsOf returns, for each part of f's pattern, that part of every key.
func partsOf(f *family.Family, keys []string) ([][]string, error) {
	parts := make([][]string, len(f.Types))
	for _, key := range keys {
		values, err := f.Values(key)
		if err != nil {
			return nil, err
		}
		for i, value := range values {
			parts[i] = append(parts[i], value)
		}
	}
	return parts, nil
}

// withRow returns what a key's entry becomes when the query gives a row for it. A NULL value counts as no row.
func withRow(before keystate.Entry, f *family.Family, key string, value []byte) keystate.Entry {
	switch {
	case hasHadRow(before) && f.List:
		return keystate.Entry{Err: fmt.Errorf("load %.100q: %w, and a list has at most %d: give the query of family %s a LIMIT",
			key, ErrManyRows, family.MaxListRows, f.Name)}
	case hasHadRow(before):
		return keystate.Entry{Err: fmt.Errorf("load %.100q: %w: give family %s `list: true`, or make its query give at most one",
			key, ErrManyRows, f.Name)}
	case value == nil:
		return keystate.Entry{State: keystate.Absent}
	default:
		return keystate.Entry{State: keystate.Found, Value: value}
	}
}

func hasHadRow(entry keystate.Entry) bool { return entry.State != keystate.Missing || entry.Err != nil }
