package reader

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

const (
	// With renewalPause, maxSuggestions caps a client's renewals at 5,000 keys a second.
	maxSuggestions = 500
	renewalPause   = 100 * time.Millisecond
)

// renewals collects the keys whose values may be near their end. A renewal loads such a value again while
// the old one is still served, so that a key which is read often never misses. A sample of the hits suggests
// its keys, and what does not fit is dropped.
type renewals struct {
	mu      sync.Mutex
	pending map[string]suggestion // nil while there is none
	arrived flight.Signal
}

// suggestion has the context and the loader of the read that made it.
type suggestion struct {
	caller context.Context
	loader Loader
}

// suggest lists a key, unless its family forbids renewals or the caller has no way to load it.
func (r *renewals) suggest(ctx context.Context, key string, f *family.Family, loader Loader) {
	canLoad := f.Load != "" || loader != nil
	if f.NoRefresh || !canLoad {
		return
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]suggestion{}
		r.arrived.Raise()
	}
	if len(r.pending) < maxSuggestions {
		r.pending[key] = suggestion{caller: ctx, loader: loader}
	}
}

// take removes all suggestions and returns them, or nil.
func (r *renewals) take() map[string]suggestion {
	r.mu.Lock()
	defer r.mu.Unlock()
	pending := r.pending
	r.pending = nil
	return pending
}

// keepRenewing replaces the suggested values that are near their end, with one query at a time, until Close.
func (c *Client) keepRenewing() {
	for loop.Sleep(c.life, renewalPause) {
		arrived := c.renewals.arrived.Next()
		suggestions := c.renewals.take()
		if suggestions == nil {
			loop.Wait(c.life, time.Hour, arrived)
			continue
		}

		state := c.states.Current()
		for f, keys := range renewableByFamily(state, suggestions) {
			load := func(due []string) []keystate.Entry { return c.loadAgain(f, due, suggestions) }
			renewed := fill.Renew(c.life, c.fleet, state.Layout, f, keys, load)
			c.counters.Refreshed.Add(uint64(renewed))
		}
	}
}

// renewableByFamily sorts the suggested keys by family. The configuration may have changed since they were
// read, so it leaves out those whose family is gone, is held, or is loaded in another way than it was.
func renewableByFamily(state *deployment.State, suggestions map[string]suggestion) map[*family.Family][]string {
	byFamily := map[*family.Family][]string{}
	for key, suggested := range suggestions {
		f, _ := state.Config.Families.Of(key)
		if f == nil || !state.Cacheable(f) {
			continue
		}
		needsLoader := f.Load == ""
		hasLoader := suggested.loader != nil
		if needsLoader == hasLoader {
			byFamily[f] = append(byFamily[f], key)
		}
	}
	return byFamily
}

// loadAgain reads keys by the family's query, or each by the loader of the read that suggested it.
func (c *Client) loadAgain(f *family.Family, keys []string, suggestions map[string]suggestion) []keystate.Entry {
	if f.Load != "" {
		return c.query(c.life, f, nil, keys)
	}

	var entries []keystate.Entry
	for _, key := range keys {
		suggested := suggestions[key]
		ctx, cancel := c.detach(suggested.caller)
		entries = append(entries, c.query(ctx, f, suggested.loader, []string{key})...)
		cancel()
	}
	return entries
}
