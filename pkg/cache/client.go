package cache

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

var (
	// ErrNotFound means that the key has no row, or that its value is NULL.
	ErrNotFound = reader.ErrNotFound
	// ErrNoFamily means that the key fits no family's pattern, or that no family has the name.
	ErrNoFamily = family.ErrNoFamily
	// ErrBadKey means that no row can have the key, such as "event:abc" where ids are integers.
	ErrBadKey = family.ErrBadKey
	// ErrNeedsLoader is the error of Get for a key that is not cached and that only Fetch can load.
	ErrNeedsLoader = reader.ErrNeedsLoader
	// ErrUnordered is the error of Sync where changes come from several of Debezium's topics.
	ErrUnordered = reader.ErrUnordered
	// ErrClosed is the error of every call after Close.
	ErrClosed = reader.ErrClosed
)

// Client reads through the cache. It is safe for concurrent use, and a process needs only one.
type Client struct{ reader *reader.Client }

// Open connects to the application's database, which must be the primary, and
// reads the ring and the families from it. ctx bounds only the opening.
func Open(ctx context.Context, databaseURL string, opts ...Option) (*Client, error) {
	variables, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return nil, err
	}
	variables.DatabaseURL = databaseURL

	o := options{Env: variables, Redis: shards.OptionsOf(variables)}
	for _, apply := range opts {
		apply(&o)
	}
	if o.Env.MaxQueries < 1 || o.Env.MaxQueries > env.MostQueries || o.Env.L1Bytes < 0 {
		return nil, errors.New("an option is out of range: WithMaxQueries takes 1 to 10000, and WithL1Size 0 or more")
	}
	if err := o.Env.Name.Check(); err != nil {
		return nil, err
	}
	o.Log = cmp.Or(o.Log, slog.Default())

	opened, err := reader.Open(ctx, reader.Options(o))
	if err != nil {
		return nil, err
	}
	return &Client{reader: opened}, nil
}

// Close ends the calls in flight and closes all connections. It may be called again.
func (c *Client) Close() { c.reader.Close() }

// Key spells the key of a family from the values of its parts, in the pattern's
// order. Use it where a key has several parts that may contain "%" or a separator.
func (c *Client) Key(familyName string, parts ...string) (string, error) {
	f, err := reader.Named(c.reader.State(), familyName)
	if err != nil {
		return "", err
	}
	return f.Key(parts...)
}

// Sync waits until the cache has caught up with Postgres. Once it has returned
// nil, no read that begins on this client gives a value older than the commits
// made before the call, and no shard in the ring holds one.
//
// It needs every shard, Kafka and an invalidator. It fails when ctx ends, or after
// 30 seconds if ctx has no deadline.
func (c *Client) Sync(ctx context.Context) error { return c.reader.Sync(ctx) }

// Invalidate clears up to 10,000 keys from Redis and from every client, and then
// waits as Sync does. It is for values that depend on something other than their tables.
// It first clears the keys' shards itself, which needs no invalidator. The request then
// travels through the WAL, so once it is written a time-out does not undo it.
func (c *Client) Invalidate(ctx context.Context, keys ...string) error {
	return c.reader.Invalidate(ctx, keys...)
}

// InvalidateGroup is Invalidate for a group: the keys of a family that share the parts which its rules give.
// parts has the value of each of those, in the pattern's order. For the family category:<id>:page:<page>,
// whose rules give only <id>, InvalidateGroup(ctx, "catalogue", "7") clears every page of category 7.
func (c *Client) InvalidateGroup(ctx context.Context, familyName string, parts ...string) error {
	return c.reader.InvalidateGroup(ctx, familyName, parts...)
}

// InvalidateFamily is Invalidate for every key of a family.
func (c *Client) InvalidateFamily(ctx context.Context, name string) error {
	return c.reader.InvalidateFamily(ctx, name)
}
