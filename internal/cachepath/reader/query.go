package reader

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

// Loader computes a value for a family that has no query. names and values are the parts of key.
type Loader func(ctx context.Context, conn *pgx.Conn, key string, names, values []string) ([]byte, error)

// query reads keys from Postgres: all at once by the family's query, or one by one by the caller's loader.
func (c *Client) query(ctx context.Context, f *family.Family, loader Loader, keys []string) []keystate.Entry {
	if f.Load != "" {
		return c.origin.Load(ctx, f, keys)
	}
	entries := make([]keystate.Entry, len(keys))
	for i, key := range keys {
		entries[i] = entryOf(c.callLoader(ctx, f, loader, key))
	}
	return entries
}

// entryOf turns what a loader has returned into an entry. It copies the value, whose memory the loader may use again.
func entryOf(value []byte, err error) keystate.Entry {
	switch {
	case err == nil:
		return keystate.Entry{State: keystate.Found, Value: append([]byte{}, value...)}
	case errors.Is(err, ErrNotFound) || errors.Is(err, pgx.ErrNoRows):
		return keystate.Entry{State: keystate.Absent}
	default:
		return keystate.Entry{Err: err}
	}
}

// callLoader runs loader on one of the connections for loads, and turns its panic into an error.
func (c *Client) callLoader(ctx context.Context, keyFamily *family.Family, loader Loader, key string) ([]byte, error) {
	if loader == nil {
		return nil, ErrNeedsLoader
	}
	parts, err := keyFamily.Values(key)
	if err != nil {
		return nil, err
	}

	var value []byte
	err = c.origin.Use(ctx, keyFamily, 1, func(ctx context.Context, conn *pgx.Conn) (err error) {
		// The loader runs on a goroutine of ours, where the application could not recover.
		defer func() {
			if p := recover(); p != nil {
				err = fmt.Errorf("the loader of %.100q panicked: %v\n%s", key, p, debug.Stack())
			}
		}()
		value, err = loader(ctx, conn, family.Original(key), keyFamily.Pattern.Parts(), parts)
		return err
	})
	return value, err
}
