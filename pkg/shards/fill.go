package shards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Loader returns the values of keys, which are in their one spelling. A key that it leaves out is cached as not found.
//
// It must read the primary in a snapshot taken after it is called, or it can cache an old value for good.
// Querying conn does that. ctx ends after 10 seconds. If conn breaks, the Loader is called once more.
type Loader func(ctx context.Context, conn *pgx.Conn, keys []string) (map[string][]byte, error)

// Fill caches those of up to 10,000 keys that are missing, and returns how many it has stored. They must be of one family
// that has no query of its own. It leases the keys, loads them together, and stores a value only if no write has
// overtaken it and no reader has taken the key over. It passes over keys that are being loaded, and values over 1 MiB.
//
// After an error, as when the ring changes meanwhile, call it again. Leases that it could not give up end within 2 seconds.
func (f *Fleet) Fill(ctx context.Context, keys []string, load Loader) (stored int, err error) {
	if load == nil || len(keys) > family.MaxKeys {
		return 0, fmt.Errorf("a fill needs a loader, and takes at most %d keys", family.MaxKeys)
	}
	state, err := f.states.Refresh(ctx)
	if err != nil || len(keys) == 0 {
		return 0, err
	}
	keysFamily, distinct, err := resolve(state, keys)
	if err != nil {
		return 0, err
	}
	secured, err := origin.RowSecured(ctx, f.db.Conn, []*family.Family{keysFamily})
	if err != nil {
		return 0, err
	}
	if len(secured) > 0 {
		return 0, fmt.Errorf("row security applies to this role, so it may not fill family %s: "+
			"give it BYPASSRLS, or the family `row_security: ignore`", keysFamily.Name)
	}

	leased := fill.Leased{
		Layout: state.Layout,
		Side:   state.Serving(),
		Token:  leases.NewYieldingToken(),
		Family: keysFamily,
		Load: func(_ context.Context, keys []string) []keystate.Entry {
			return f.callLoader(ctx, keysFamily, load, keys)
		},
	}

	// Only the loader ends with ctx. The calls to the shards go on, so that no lease is left behind.
	unending := context.WithoutCancel(ctx)
	leaseErrs := leased.Take(unending, f.fleet, distinct)
	stored, fillErr := summarize(leased.Finish(unending, f.fleet))

	err = cmp.Or(cmp.Or(leaseErrs...), fillErr)
	if errors.Is(err, shardconn.ErrFenced) {
		f.giveUp(unending, leased)
	}
	return stored, err
}

// callLoader returns an entry for each key: its value, its absence, or the loader's error.
func (f *Fleet) callLoader(ctx context.Context, keysFamily *family.Family, load Loader, keys []string) []keystate.Entry {
	var values map[string][]byte
	err := f.origin.Use(ctx, keysFamily, len(keys), func(ctx context.Context, conn *pgx.Conn) (err error) {
		values, err = load(ctx, conn, slices.Clone(keys))
		return err
	})

	entries := make([]keystate.Entry, len(keys))
	for i, key := range keys {
		value, found := values[key]
		switch {
		case err != nil:
			entries[i].Err = err
		case found:
			entries[i] = keystate.Entry{State: keystate.Found, Value: value}
		default:
			entries[i].State = keystate.Absent
		}
	}
	return entries
}

// summarize returns how many results were stored, and their first error. A lost lease is no error:
// a write has overtaken the value, or a reader has taken the key over.
func summarize(results []fill.Result) (stored int, first error) {
	for _, result := range results {
		first = cmp.Or(first, result.Err)
		if result.Stored {
			stored++
		} else if !errors.Is(result.StoreErr, shardconn.ErrLeaseLost) {
			first = cmp.Or(first, result.StoreErr)
		}
	}
	return stored, first
}

// giveUp ends the leases of a fill that the ring has overtaken, which the caller's next Fill would otherwise
// pass over. It sends each batch by itself, because a call sends a shard nothing more after its first refusal.
func (f *Fleet) giveUp(ctx context.Context, leased fill.Leased) {
	for batch := range slices.Chunk(leased.Keys, shardconn.BatchKeys) {
		missing := make([]keystate.Entry, len(batch))
		f.fleet.Fill(ctx, leased.Layout, leased.Side, leased.Token, batch, missing)
	}
}

// resolve returns the one family of keys, and each of them once, in its one spelling.
func resolve(state *deployment.State, keys []string) (*family.Family, []string, error) {
	var first *family.Family
	distinct := map[string]bool{}
	for _, key := range keys {
		f, canonical, err := state.Config.Families.Resolve(key)
		if err != nil {
			return nil, nil, err
		}

		first = cmp.Or(first, f)
		switch {
		case f != first:
			return nil, nil, fmt.Errorf("the keys are of families %s and %s: fill one at a time", first.Name, f.Name)
		case f.Load != "":
			return nil, nil, fmt.Errorf("family %s has a table or a query: fill it with `admin warm`, or read its keys", f.Name)
		case family.IsGroup(canonical):
			return nil, nil, fmt.Errorf("%w: %.100q is a group: fill its keys", family.ErrBadKey, key)
		case !state.Cacheable(f):
			return nil, nil, fmt.Errorf("family %s is changing, and is not cached until `admin status` shows it as active", f.Name)
		}
		distinct[canonical] = true
	}
	return first, slices.Sorted(maps.Keys(distinct)), nil
}
