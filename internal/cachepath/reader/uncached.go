package reader

import (
	"context"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

// loadUncached reads the keys for which no shard can be used. It has no lease on them, and so it stores
// them neither in Redis nor in L1.
func (r *round) loadUncached(ctx context.Context) {
	if len(r.uncached) == 0 {
		return
	}
	byFamily := map[*family.Family][]*Want{}
	for _, want := range r.uncached {
		byFamily[want.family] = append(byFamily[want.family], want)
	}

	for f, wants := range byFamily {
		entries, err := r.queryTogether(ctx, f, keysOf(wants))
		if err != nil {
			return // the caller has given up, which Read will find
		}
		for i, want := range wants {
			want.Entry = entries[i]
			r.count(want, figures.Uncached)
			r.meter.WorthWarming(want.Key) // so that the keys of a dead shard are warmed on the next
		}
	}
}

// queryTogether reads keys from Postgres, in one query for all the callers that wait for just these keys.
// Its only error is that of the caller's context.
func (r *round) queryTogether(caller context.Context, f *family.Family, keys []string) ([]keystate.Entry, error) {
	id := fmt.Sprint(r.state.ConfigVersion, r.loader != nil, strings.Join(keys, "\x00"))
	run := func() ([]keystate.Entry, error) {
		ctx, cancel := r.detach(caller)
		defer cancel()
		return r.query(ctx, f, r.loader, keys), nil
	}

	// Rule unbegun-query: with no shard to ask, callers share only a query that has not begun, which is all that a
	// flight.Group lets them share. Without it: a query reads the old row; a write commits; a new read joins the
	// query, as no lease can tell it that the query has been overtaken; it is given the old row.
	return r.queries.Do(caller, id, run)
}
