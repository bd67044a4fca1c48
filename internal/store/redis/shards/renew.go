package shards

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// Due is Lease for values that end within window, on the side that serves. They stay in
// place. It returns the keys whose renewal token has been given for ttl.
func (f *Fleet) Due(ctx context.Context, l *topology.Layout, token keystate.Token, ttl, window time.Duration, keys []string) (due []string) {
	entries := f.gather(ctx, l, l.Serving(), keys, func(ctx context.Context, c backend, batch []string, _ []int) ([]keystate.Entry, error) {
		given, err := c.run(ctx, script.Due, l.Epoch, batch, string(token), milliseconds(ttl), milliseconds(window)).BoolSlice()
		out := make([]keystate.Entry, len(given))
		for j := range given {
			if given[j] {
				out[j].Token = token
			}
		}
		return out, err
	})
	for i, e := range entries {
		if e.Token == token {
			due = append(due, keys[i])
		}
	}
	return due
}

// Renew is Fill after Due. It stores the entries that are Found, where the key has not been cleared since.
func (f *Fleet) Renew(ctx context.Context, l *topology.Layout, token keystate.Token, keys []string, entries []keystate.Entry) []error {
	return f.store(ctx, l, l.Serving(), script.Renew, token, keys, entries)
}
