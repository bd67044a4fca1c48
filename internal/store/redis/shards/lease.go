package shards

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/script"
)

// NewToken returns a token that has never been used. Use each for one Lease
// call: a repeat would mistake a later lease for one that was cleared.
func NewToken() keystate.Token { return keystate.Token(rand.Text()) }

// NewYieldingToken is NewToken for work in the background. A Lease with an ordinary
// token takes its leases over, so no reader waits for it.
func NewYieldingToken() keystate.Token { return "~" + NewToken() }

// Lease takes a lease on each key that is missing, and returns the state of all
// keys afterwards. The caller holds those whose Token is its own.
func (f *Fleet) Lease(ctx context.Context, l *topology.Layout, side topology.Side, token keystate.Token, ttl time.Duration, keys []string) []keystate.Entry {
	return f.gather(ctx, l, side, keys, func(ctx context.Context, c backend, batch []string, _ []int) ([]keystate.Entry, error) {
		reply, err := c.run(ctx, script.Lease, l.Epoch, batch, string(token), milliseconds(ttl)).Slice()
		if len(reply) == 0 {
			return slices.Repeat([]keystate.Entry{{State: keystate.Leased, Token: token}}, len(batch)), err
		}
		return stateEntries(reply), err
	})
}

// Fill gives keys[i] the State, Value and TTL of entries[i], where token still
// holds the lease. Missing gives the lease up, and Leased renews it. It returns
// nil for each key that it changed.
func (f *Fleet) Fill(ctx context.Context, l *topology.Layout, side topology.Side, token keystate.Token, keys []string, entries []keystate.Entry) []error {
	return f.store(ctx, l, side, script.Fill, token, keys, entries)
}

func (f *Fleet) store(ctx context.Context, l *topology.Layout, side topology.Side, s *script.Script, token keystate.Token, keys []string, entries []keystate.Entry) []error {
	results := f.gather(ctx, l, side, keys, func(ctx context.Context, c backend, batch []string, at []int) ([]keystate.Entry, error) {
		args := append(make([]any, 0, 1+3*len(at)), string(token))
		for _, i := range at {
			args = append(args, int(entries[i].State), entries[i].Value, milliseconds(entries[i].TTL))
		}
		changed, err := c.run(ctx, s, l.Epoch, batch, args...).Int64Slice()
		out := make([]keystate.Entry, len(changed))
		for j := range changed {
			if changed[j] == 0 {
				out[j].Err = ErrLeaseLost
			}
		}
		return out, err
	})
	errs := make([]error, len(keys))
	for i, r := range results {
		errs[i] = r.Err
	}
	return errs
}

// milliseconds is at least 1, so that no key is ever stored without an end.
func milliseconds(d time.Duration) int64 { return max(1, d.Milliseconds()) }
