package reader

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Set stores a value that the application has computed with no lease, for ttl or the family's
// time, whichever is less. A ttl of 0 is the family's. It reports false if ifMissing stopped it.
func (c *Client) Set(ctx context.Context, key string, value []byte, ttl time.Duration, ifMissing bool) (bool, error) {
	state := c.Fresh(ctx)
	for {
		f, canonical, err := resolveSettable(state, key)
		if err != nil {
			return false, err
		}
		if state.Standing == deployment.InDoubt {
			return false, deployment.ErrInDoubt // the shard may turn out to be ours, with the value that this was to replace
		}
		if !state.Cacheable(f) {
			return true, nil // as if the value had been evicted at once (rule held-family)
		}
		if !c.cacheable(state, f) {
			// A role under row security stores nothing, but the others must not go on reading what it meant to replace.
			return true, c.fleet.Clear(ctx, state.Layout, []string{canonical})
		}

		entry := keystate.Entry{Value: value, TTL: f.Lifetime(false)}
		if ttl > 0 {
			entry.TTL = min(entry.TTL, ttl)
		}
		stored, err := c.put(ctx, state, f.AllCopies(canonical), entry, ifMissing)
		if !errors.Is(err, shardconn.ErrFenced) {
			c.meter.WorthWarming(canonical)
			return stored, err
		}

		// The shard has seen a later epoch. Each further try needs a new one, which bounds the loop.
		latest, reloadErr := c.states.Refresh(ctx)
		if reloadErr != nil || latest.Same(state) {
			return false, errors.Join(err, reloadErr)
		}
		state = latest
	}
}

// resolveSettable returns the family of key and its one spelling, or the reason why a client may not set it.
func resolveSettable(state *deployment.State, key string) (*family.Family, string, error) {
	f, canonical, err := state.Config.Families.Resolve(key)
	switch {
	case err != nil:
		return nil, "", err
	case family.Original(canonical) != canonical || family.IsGroup(canonical):
		return nil, "", fmt.Errorf("%w: %.100q is a copy or a group: set one of the family's keys", family.ErrBadKey, key)
	case f.Load != "":
		return nil, "", fmt.Errorf("family %s is loaded from Postgres, and a value that a client sets could stay stale: "+
			"change the row, and GET the key", f.Name)
	case !f.Settable():
		return nil, "", fmt.Errorf("family %s has `set: false`: "+
			"fill it with Fetch of the Go library, or remove that from stoker.yaml", f.Name)
	}
	return f, canonical, nil
}

// put writes entry to each copy of a key, for as long as they take it. A value that is too big to cache removes the old one instead.
func (c *Client) put(
	ctx context.Context, state *deployment.State, copies []string, entry keystate.Entry, ifMissing bool,
) (stored bool, _ error) {
	defer c.l1.Drop(state.Places(copies)) // the shard's notice may come after the caller's next read

	c.noteLoaded(copies[0], len(entry.Value))
	if len(entry.Value) > fill.MaxValueBytes {
		return true, c.fleet.Clear(ctx, state.Layout, copies)
	}
	for i, key := range copies {
		stored, err := c.fleet.Put(ctx, state.Layout, key, entry, ifMissing && i == 0)
		if err != nil || !stored {
			return false, err
		}
	}
	return true, nil
}
