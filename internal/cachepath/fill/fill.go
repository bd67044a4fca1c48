// Package fill finishes what a lease begins: it reads the values and stores
// them. Readers, warm-ups, drains and pkg/shards all go through it.
package fill

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	// LeaseTTL is how long others wait for a holder that has died. A live one renews its leases.
	LeaseTTL = 2 * time.Second
	// MaxValueBytes is the size above which a value is served but not cached.
	MaxValueBytes = 1 << 20
)

// Leased is keys of one family that Token holds the leases of.
type Leased struct {
	Layout *topology.Layout
	Side   topology.Side
	Token  keystate.Token
	Family *family.Family
	Keys   []string
	// Copy says to look on a moving key's source first. Side must be Target.
	Copy bool
	// Load reads the keys that were not copied. If it is nil, they stay Missing.
	Load func(ctx context.Context, keys []string) []keystate.Entry
}

// Result is what became of one key.
type Result struct {
	keystate.Entry
	Copied, Stored bool
	StoreErr       error
}

// Take leases keys, and makes those that it gets l's Keys. It returns the errors of the others.
func (l *Leased) Take(ctx context.Context, fleet *shards.Fleet, keys []string) (errs []error) {
	for i, e := range fleet.Lease(ctx, l.Layout, l.Side, l.Token, LeaseTTL, keys) {
		if e.Token == l.Token {
			l.Keys = append(l.Keys, keys[i])
		} else if e.Err != nil {
			errs = append(errs, e.Err)
		}
	}
	return errs
}

// Finish reads the keys and ends their leases, with a value or without.
func (l Leased) Finish(ctx context.Context, fleet *shards.Fleet) []Result {
	results := make([]Result, len(l.Keys))
	stop := l.renew(ctx, fleet)
	defer stop() // if Load panics
	if l.Copy {
		moving := func(i int) bool { return l.Layout.Moving(l.Keys[i]) }
		l.read(moving, func(keys []string) []keystate.Entry { return fleet.Peek(ctx, l.Layout, topology.Source, keys) }, func(i int, e keystate.Entry) {
			if e.Known() {
				results[i] = Result{Entry: e, Copied: true}
			}
		})
	}
	if l.Load != nil {
		l.read(func(i int) bool { return !results[i].Copied }, func(keys []string) []keystate.Entry { return l.Load(ctx, keys) },
			func(i int, e keystate.Entry) { results[i].Entry = e })
	}
	stop()

	entries := make([]keystate.Entry, len(results))
	for i := range results {
		if r := &results[i]; r.Known() && len(r.Value) <= MaxValueBytes {
			if r.TTL == 0 { // a copy keeps the time that it had left
				r.TTL = l.Family.Lifetime(r.State == keystate.Absent)
			}
			entries[i] = r.Entry
		}
	}
	for i, err := range fleet.Fill(ctx, l.Layout, l.Side, l.Token, l.Keys, entries) {
		results[i].Stored, results[i].StoreErr = err == nil && entries[i].Known(), err
	}
	return results
}

// read passes the keys that wanted picks to from, and each entry that it returns to got.
func (l Leased) read(wanted func(i int) bool, from func(keys []string) []keystate.Entry, got func(i int, e keystate.Entry)) {
	var (
		keys []string
		at   []int
	)
	for i, key := range l.Keys {
		if wanted(i) {
			keys, at = append(keys, key), append(at, i)
		}
	}
	if len(keys) > 0 {
		for j, e := range from(keys) {
			got(at[j], e)
		}
	}
}

func (l Leased) renew(ctx context.Context, fleet *shards.Fleet) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		for loop.Sleep(ctx, LeaseTTL/4) {
			// A lease that cannot be renewed costs at most a second load.
			fleet.Fill(ctx, l.Layout, l.Side, l.Token, l.Keys, slices.Repeat([]keystate.Entry{{State: keystate.Leased, TTL: LeaseTTL}}, len(l.Keys)))
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}
