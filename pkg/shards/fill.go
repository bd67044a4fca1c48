package shards

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
	"github.com/stokercache/stoker/internal/fill"
	"github.com/stokercache/stoker/internal/shards"
)

const maxKeys = 10_000

// Loader returns the values of keys, which are in their one spelling. A key that it leaves out is cached as not found.
//
// It must read the primary in a snapshot taken after it is called, or it can cache an old value for good.
type Loader func(ctx context.Context, keys []string) (map[string][]byte, error)

// Fill caches those of up to 10,000 keys that are missing, and returns how many it has stored. They must be of one family
// that has no query of its own. It leases the keys, calls load at most once, and stores a value only if no write has
// overtaken it and no reader has taken the key over. After an error, as when the ring changes meanwhile, call it again.
func (f *Fleet) Fill(ctx context.Context, keys []string, load Loader) (stored int, err error) {
	if load == nil || len(keys) > maxKeys {
		return 0, fmt.Errorf("a fill needs a loader, and takes at most %d keys", maxKeys)
	}
	state, err := f.states.Refresh(ctx)
	if err != nil || len(keys) == 0 {
		return 0, err
	}
	leased := fill.Leased{Layout: state.Layout, Side: state.Serving(), Token: shards.NewYieldingToken()}
	if leased.Family, keys, err = resolve(state, keys); err != nil {
		return 0, err
	}
	for i, e := range f.fleet.Lease(ctx, leased.Layout, leased.Side, leased.Token, fill.LeaseTTL, keys) {
		if err = cmp.Or(err, e.Err); e.Token == leased.Token {
			leased.Keys = append(leased.Keys, keys[i])
		}
	}
	leased.Load = func(ctx context.Context, keys []string) []shards.Entry {
		values, err := load(ctx, slices.Clone(keys))
		entries := make([]shards.Entry, len(keys))
		for i, key := range keys {
			switch value, found := values[key]; {
			case err != nil:
				entries[i].Err = err
			case found:
				entries[i] = shards.Entry{State: shards.Found, Value: value}
			default:
				entries[i].State = shards.Absent
			}
		}
		return entries
	}
	for _, r := range leased.Finish(ctx, f.fleet) {
		if err = cmp.Or(err, r.Err); r.Stored {
			stored++
		} else if !errors.Is(r.StoreErr, shards.ErrLeaseLost) {
			err = cmp.Or(err, r.StoreErr)
		}
	}
	return stored, err
}

// resolve returns the one family of keys, and each of them once, in its one spelling.
func resolve(state *control.State, keys []string) (only *family.Family, _ []string, _ error) {
	distinct := map[string]bool{}
	for _, key := range keys {
		f, canonical, err := state.Config.Families.Resolve(key)
		switch only = cmp.Or(only, f); {
		case err != nil:
			return nil, nil, err
		case f != only:
			return nil, nil, fmt.Errorf("the keys are of families %s and %s: fill one at a time", only.Name, f.Name)
		case f.Load != "":
			return nil, nil, fmt.Errorf("family %s has a table or a query: fill it with `admin warm`, or read its keys", f.Name)
		case !state.Cacheable(f):
			return nil, nil, fmt.Errorf("family %s is changing, and is not cached until `admin status` shows it as active", f.Name)
		}
		distinct[canonical] = true
	}
	return only, slices.Sorted(maps.Keys(distinct)), nil
}
