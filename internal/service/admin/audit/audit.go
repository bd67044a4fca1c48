// Package audit compares cached values with Postgres.
package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// looks is how often a difference must outlast a Sync. One is enough unless a row changes back and forth.
const looks = 3

// Auditor compares. It is safe for concurrent use.
type Auditor struct {
	States *control.Watcher
	Fleet  *shards.Fleet
	Origin *origin.Origin
	// Sync returns once every commit so far has been cleared from the shards.
	Sync func(context.Context) error
}

// Verdict is what a key was found to be.
type Verdict string

// The verdicts.
const (
	Fresh     Verdict = "fresh"
	Stale     Verdict = "stale"
	NotCached Verdict = "not_cached"
	// Unchecked is for a key that Stoker cannot load: it has no family, its family
	// has the application's loader or is being changed, or its query fails.
	Unchecked Verdict = "unchecked"
)

// Finding is one key's verdict, with what the cache and Postgres have.
type Finding struct {
	Key              string
	Verdict          Verdict
	Cached, Postgres keystate.Entry
}

func same(a, b keystate.Entry) bool { return a.State == b.State && bytes.Equal(a.Value, b.Value) }

// Check returns a Finding for each key. A change that is on its way does not make a key stale.
func (a Auditor) Check(ctx context.Context, keys []string) ([]Finding, error) {
	findings := make([]Finding, len(keys))
	suspects := make([]*Finding, len(keys))
	for i, key := range keys {
		findings[i].Key, suspects[i] = key, &findings[i]
	}
	for look := 0; len(suspects) > 0; look++ {
		if err := a.compare(ctx, suspects); err != nil {
			return nil, err
		}
		suspects = slices.DeleteFunc(suspects, func(f *Finding) bool { return f.Verdict != Stale })
		if look == looks || len(suspects) == 0 {
			break
		}
		if err := a.Sync(ctx); err != nil {
			return nil, fmt.Errorf("%d keys differ from Postgres, but may only be late: %w", len(suspects), err)
		}
	}
	return findings, nil
}

func (a Auditor) compare(ctx context.Context, findings []*Finding) error {
	state, err := a.States.Refresh(ctx)
	if err != nil {
		return err
	}
	keys := make([]string, len(findings))
	for i, f := range findings {
		keys[i] = f.Key
	}
	byFamily := map[*family.Family][]*Finding{}
	for i, cached := range a.Fleet.Peek(ctx, state.Layout, state.Serving(), keys) {
		finding := findings[i]
		f, canonical, err := state.Config.Families.Resolve(finding.Key)
		replaced := finding.Verdict == Stale && !same(cached, finding.Cached)
		switch finding.Cached = cached; {
		case cached.Err != nil:
			return cached.Err
		case !cached.Known():
			finding.Verdict = NotCached
		case replaced: // its invalidation has come
			finding.Verdict = Fresh
		case err != nil || canonical != finding.Key || f.Load == "" || !state.Cacheable(f):
			finding.Verdict = Unchecked
		default:
			byFamily[f] = append(byFamily[f], finding)
		}
	}
	for f, findings := range byFamily {
		keys = keys[:0]
		for _, finding := range findings {
			keys = append(keys, finding.Key)
		}
		for i, row := range a.Origin.Load(ctx, f, keys) {
			switch finding := findings[i]; {
			case errors.Is(row.Err, origin.ErrManyRows) || control.HasCode(row.Err, "21", "22", "P0"):
				finding.Verdict = Unchecked
			case row.Err != nil:
				return row.Err
			case same(row, finding.Cached):
				finding.Verdict, finding.Postgres = Fresh, row
			default:
				finding.Verdict, finding.Postgres = Stale, row
			}
		}
	}
	return nil
}
