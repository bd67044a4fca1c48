package reader

import (
	"context"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

const (
	// One hit in renewalSample has its key's end looked at, so the more a key is read, the surer its renewal.
	renewalSample = 16
	// With renewalPause, maxSuggestions caps a client's renewals at 5,000 keys a second.
	maxSuggestions = 500
	renewalPause   = 100 * time.Millisecond
)

// renewals is the keys whose end is to be looked at. What does not fit is dropped.
type renewals struct {
	mu      sync.Mutex
	pending map[string]suggestion
	arrived flight.Signal
}

// suggestion has the context and the loader of the read that made it.
type suggestion struct {
	caller context.Context
	loader Loader
}

func (r *renewals) suggest(ctx context.Context, key string, f *family.Family, loader Loader) {
	if f.NoRefresh || f.Load == "" && loader == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]suggestion{}
		r.arrived.Raise()
	}
	if len(r.pending) < maxSuggestions {
		r.pending[key] = suggestion{ctx, loader}
	}
}

func (r *renewals) take() (pending map[string]suggestion) {
	r.mu.Lock()
	defer r.mu.Unlock()
	pending, r.pending = r.pending, nil
	return pending
}

// renew replaces the values that are near their end, with one query at a time.
func (c *Client) renew() {
	for loop.Sleep(c.life, renewalPause) {
		arrived := c.renewals.arrived.Next()
		pending, state := c.renewals.take(), c.states.Current()
		byFamily := map[*family.Family][]string{}
		for key, s := range pending {
			if f, _ := state.Config.Families.Of(key); f != nil && state.Cacheable(f) && (f.Load == "") == (s.loader != nil) {
				byFamily[f] = append(byFamily[f], key)
			}
		}
		for f, keys := range byFamily {
			c.stats.Refreshed.Add(uint64(fill.Renew(c.life, c.fleet, state.Layout, f, keys, func(keys []string) []keystate.Entry {
				return c.reloadAll(f, keys, pending)
			})))
		}
		if pending == nil {
			loop.Wait(c.life, time.Hour, arrived)
		}
	}
}

func (c *Client) reloadAll(f *family.Family, keys []string, by map[string]suggestion) (entries []keystate.Entry) {
	if f.Load != "" {
		return c.query(c.life, f, nil, keys)
	}
	for _, key := range keys {
		ctx, cancel := c.detach(by[key].caller)
		entries = append(entries, c.query(ctx, f, by[key].loader, []string{key})...)
		cancel()
	}
	return entries
}
