package reader

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

// Loader computes a value for a family that has no query. names and values are the parts of key.
type Loader func(ctx context.Context, conn *pgx.Conn, key string, names, values []string) ([]byte, error)

// query reads keys from Postgres, by the family's query or the caller's loader.
func (c *Client) query(ctx context.Context, f *family.Family, loader Loader, keys []string) []keystate.Entry {
	if f.Load != "" {
		return c.origin.Load(ctx, f, keys)
	}
	entries := make([]keystate.Entry, len(keys))
	for i, key := range keys {
		switch value, err := c.callLoader(ctx, f, loader, key); {
		case err == nil:
			entries[i] = keystate.Entry{State: keystate.Found, Value: append([]byte{}, value...)}
		case errors.Is(err, ErrNotFound) || errors.Is(err, pgx.ErrNoRows):
			entries[i].State = keystate.Absent
		default:
			entries[i].Err = err
		}
	}
	return entries
}

func (c *Client) callLoader(ctx context.Context, f *family.Family, loader Loader, key string) (value []byte, err error) {
	if loader == nil {
		return nil, ErrNeedsLoader
	}
	values, err := f.Values(key)
	if err != nil {
		return nil, err
	}
	err = c.origin.Use(ctx, 1, func(ctx context.Context, conn *pgx.Conn) (err error) {
		// It runs on a goroutine of ours, where the application could not recover.
		defer func() {
			if p := recover(); p != nil {
				err = fmt.Errorf("the loader of %.100q panicked: %v\n%s", key, p, debug.Stack())
			}
		}()
		value, err = loader(ctx, conn, key, f.Pattern.Parts(), values)
		return err
	})
	return value, err
}

// loadUncached reads keys without a lease, and so stores them nowhere. With no
// shard to vouch for a query in flight, callers share only one that has not begun.
func (r *round) loadUncached(caller context.Context) {
	if len(r.uncached) == 0 {
		return
	}
	byFamily := map[*family.Family][]*Want{}
	for _, w := range r.uncached {
		byFamily[w.family] = append(byFamily[w.family], w)
	}
	for f, wants := range byFamily {
		keys := keysOf(wants)
		id := fmt.Sprint(r.state.ConfigVersion, r.loader != nil, strings.Join(keys, "\x00"))
		entries, err := r.queries.Do(caller, id, func() ([]keystate.Entry, error) {
			ctx, cancel := r.detach(caller)
			defer cancel()
			return r.query(ctx, f, r.loader, keys), nil
		})
		if err != nil {
			return // the caller has given up
		}
		for i, w := range wants {
			w.Entry = entries[i]
			r.count(w, figures.Uncached)
			r.hot.Fill(w.Key) // so that the keys of a dead shard are warmed on the next
		}
	}
}
