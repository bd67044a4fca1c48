package cache

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

// Loader computes the value of a key, or returns ErrNotFound or pgx.ErrNoRows if
// there is none. Any other error is passed on and not cached.
//
// It must read the primary in a snapshot taken after it is called, or it can
// cache an old value for good. Querying conn does that: it is a connection to the
// primary in no transaction, valid until the Loader returns. A transaction that
// was already open, a replica or another cache does not.
//
// One call may serve many callers, so ctx has the values of one caller's context
// but not its deadline. It ends after 10 seconds. If conn breaks, the Loader is called once more.
// It may also be called after Fetch has returned, to replace a value that is near its end.
type Loader func(ctx context.Context, conn *pgx.Conn, key Key) ([]byte, error)

// Key is a key as a Loader receives it.
type Key struct {
	text          string
	names, values []string
}

// String returns the key in its one spelling.
func (k Key) String() string { return k.text }

// Part returns the value of <name> in the family's pattern, or "" if it has no such part.
func (k Key) Part(name string) string {
	if i := slices.Index(k.names, name); i >= 0 {
		return k.values[i]
	}
	return ""
}

// Get returns the value of key, or ErrNotFound. On a miss it runs the family's
// query, once for all callers in all processes.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) { return c.read(ctx, key, nil) }

// Fetch is Get for a family that has no query of its own: a miss calls load.
func (c *Client) Fetch(ctx context.Context, key string, load Loader) ([]byte, error) {
	if load == nil {
		return nil, errors.New("the loader is nil: use Get for a family that has a table or a query")
	}
	return c.read(ctx, key, func(ctx context.Context, conn *pgx.Conn, key string, names, values []string) ([]byte, error) {
		return load(ctx, conn, Key{text: key, names: names, values: values})
	})
}

// read answers one key. It tries L1 before it builds a Want, so that a hit there allocates nothing.
func (c *Client) read(ctx context.Context, key string, load reader.Loader) ([]byte, error) {
	state, value := c.reader.FromL1(ctx, key, load)
	if state == keystate.Missing {
		w := &reader.Want{Key: key}
		if err := c.reader.Read(ctx, []*reader.Want{w}, load); err != nil {
			return nil, err
		}
		if w.Err != nil {
			return nil, w.Err
		}
		state = w.State
		value = w.Value
	}

	if state == keystate.Absent {
		return nil, ErrNotFound
	}
	return value, nil
}

// GetMany is Get for up to 10,000 keys, with batches for each shard and one query
// for each family that has misses. The result leaves out the keys that are not
// found. If some keys fail, it has the rest, and the error is that of the first.
func (c *Client) GetMany(ctx context.Context, keys ...string) (map[string][]byte, error) {
	if len(keys) > family.MaxKeys {
		return nil, fmt.Errorf("%d keys are too many: ask for at most %d at a time", len(keys), family.MaxKeys)
	}

	wants := make([]reader.Want, len(keys))
	pending := make([]*reader.Want, 0, len(keys))
	for i, key := range keys {
		w := &wants[i]
		w.State, w.Value = c.reader.FromL1(ctx, key, nil)
		if w.State == keystate.Missing {
			w.Key = key
			pending = append(pending, w)
		}
	}
	err := c.reader.Read(ctx, pending, nil)

	// The result has the keys as the caller spelled them, which a Want may not.
	values := make(map[string][]byte, len(keys))
	for i, w := range wants {
		if w.State == keystate.Found {
			values[keys[i]] = w.Value
		} else if err == nil {
			err = w.Err
		}
	}
	return values, err
}

// GetJSON is Get with the value decoded into a T.
func GetJSON[T any](ctx context.Context, c *Client, key string) (T, error) {
	data, err := c.Get(ctx, key)
	return decode[T](key, data, err)
}

// FetchJSON is Fetch for a loader that returns a T, which is cached as JSON. What
// the doc of Loader says holds for load too.
func FetchJSON[T any](ctx context.Context, c *Client, key string, load func(context.Context, *pgx.Conn, Key) (T, error)) (T, error) {
	data, err := c.Fetch(ctx, key, func(ctx context.Context, conn *pgx.Conn, key Key) ([]byte, error) {
		value, err := load(ctx, conn, key)
		if err != nil {
			return nil, err
		}
		return json.Marshal(value)
	})
	return decode[T](key, data, err)
}

// decode returns the JSON in data as a T, or the error of the read that gave data.
func decode[T any](key string, data []byte, err error) (value T, _ error) {
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(data, &value); err != nil {
		return value, fmt.Errorf("decode %.100q as %T: %w", key, value, err)
	}
	return value, nil
}
