package familykeys

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// errUnstored ends a write that can go no further, as if the value had been evicted at once.
var errUnstored = errors.New("the family is not being cached")

// set stores a value that the application has computed with no lease, for its time or the family's,
// whichever is less. It reports false if IfMissing stopped it.
func (w Writer) set(set command.Set) (stored bool, _ error) {
	if set.IfMissing {
		w.bringOver(set.Key)
	}
	err := w.write(set.Key, func(state *deployment.State, f *family.Family, copies []string) (err error) {
		w.Reader.Meter().WorthWarming(copies[0])
		w.Reader.NoteLoaded(copies[0], len(set.Value))
		if len(set.Value) > fill.MaxValueBytes { // it removes the old value instead
			stored = true
			return w.Reader.Fleet().Clear(w.Ctx, state.Layout, copies)
		}

		lifetime := f.Lifetime(false)
		entry := keystate.Entry{Value: set.Value, TTL: min(lifetime, cmp.Or(set.TTL, lifetime))}
		for i, key := range copies {
			stored, err = w.Reader.Fleet().Put(w.Ctx, state.Layout, key, entry, lifetime, set.IfMissing && i == 0)
			if err != nil || !stored {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errUnstored) {
		return true, nil
	}
	return stored, err
}

// amend gives a value another time to live, or removes it. It returns the value.
func (w Writer) amend(key string, ttl time.Duration) (had keystate.Entry, _ error) {
	w.bringOver(key)
	err := w.write(key, func(state *deployment.State, _ *family.Family, copies []string) error {
		for _, name := range copies {
			entry, err := w.Reader.Fleet().Amend(w.Ctx, state.Layout, name, ttl)
			if err != nil {
				return err
			}
			if entry.State == keystate.Found {
				had = entry
			}
		}
		return nil
	})
	if errors.Is(err, errUnstored) {
		return keystate.Entry{}, nil
	}
	return had, err
}

// bringOver has a value copied to its new shard while a move drains, for a write that depends on whether there is one.
func (w Writer) bringOver(key string) {
	if state := w.Reader.Fresh(w.Ctx); state.Phase == topology.Draining {
		_ = w.Reader.Read(w.Ctx, []*reader.Want{{Key: key, Timed: true}}, nil) // if it fails, the value counts as evicted
	}
}

// write calls change with the copies of a key that clients may set, and again under each later ring that a shard asks for.
func (w Writer) write(key string, change func(*deployment.State, *family.Family, []string) error) error {
	state := w.Reader.Fresh(w.Ctx)
	for {
		f, canonical, err := resolveSettable(state, key)
		switch {
		case err != nil:
			return err
		case state.Standing == deployment.InDoubt:
			return deployment.ErrInDoubt // the shard may turn out to be ours, with the value that this was to replace
		case !state.Cacheable(f):
			return errUnstored // (rule held-family)
		case !w.Reader.Cacheable(state, f):
			// A role under row security stores nothing, but the others must not go on reading what it meant to replace.
			return cmp.Or(w.Reader.Fleet().Clear(w.Ctx, state.Layout, []string{canonical}), errUnstored)
		}

		copies := f.AllCopies(canonical)
		err = change(state, f, copies)
		w.Reader.Feeds().Drop(state.Places(copies)) // the shard's notice may come after the caller's next read
		if !errors.Is(err, shardconn.ErrFenced) {
			return err
		}

		// The shard has seen a later epoch. Each further try needs a new one, which bounds the loop.
		latest, reloadErr := w.Reader.Refresh(w.Ctx)
		if reloadErr != nil || latest.Same(state) {
			return errors.Join(err, reloadErr)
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
