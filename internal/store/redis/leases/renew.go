package leases

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Due is Lease for values that end within window, on the side that serves. They stay in
// place. It returns the keys whose renewals token has been given for ttl.
func (s *Store) Due(
	ctx context.Context, layout *topology.Layout, token keystate.Token, ttl, window time.Duration, keys []string,
) (due []string) {
	ask := func(ctx context.Context, backend shardconn.Backend, batch sameKind) ([]keystate.Entry, error) {
		args := []any{string(token), script.Milliseconds(ttl), script.Milliseconds(window)}
		given, err := batch.run(ctx, backend, script.Due, layout.Epoch, args, nil).BoolSlice()
		entries := make([]keystate.Entry, len(given))
		for i := range given {
			if given[i] {
				entries[i].Token = token
			}
		}
		return entries, err
	}

	entries := s.pool.Gather(ctx, layout, layout.Serving(), keys, byKind(layout, ask))
	for i, entry := range entries {
		if entry.Token == token {
			due = append(due, keys[i])
		}
	}
	return due
}

// Renew is Fill after Due. It stores the entries that are Found, where the key has not been cleared since (rule renewal).
func (s *Store) Renew(
	ctx context.Context, layout *topology.Layout, token keystate.Token, keys []string, entries []keystate.Entry,
) []error {
	return errorsOf(s.pool.Gather(ctx, layout, layout.Serving(), keys, storing(script.Renew, layout, token, entries)))
}
