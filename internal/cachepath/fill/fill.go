// Package fill is the one way by which a value from Postgres gets into Redis. Readers, warm-ups, drains
// and pkg/shards all go through it.
//
// A filler leases its keys, reads their values, and asks the shard to store them. The shard stores a value
// only if the lease is still there, and a clear removes the lease, so no fill can undo a clear (rule lease).
// Read Leased.Finish in fill.go first. renew.go replaces a value that is still there.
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
	// LeaseTTL is how long others wait for a filler that has died. A live one extends its leases.
	LeaseTTL = 2 * time.Second
	// MaxValueBytes is the size above which a value is served but not cached.
	MaxValueBytes = 1 << 20
)

// Leased is keys of one family that have been leased to Token, on one Side of a Layout.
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

// Result is what became of one key. Its Entry is what was read, whether or not that was stored.
type Result struct {
	keystate.Entry
	// Copied says that the entry came from the key's source, and not from Load.
	Copied bool
	// Stored says that the shard has taken the entry.
	Stored bool
	// StoreErr says why the shard did not end the lease as it was asked to.
	StoreErr error
}

// Take leases keys, and adds those that it gets to l's Keys. It returns the errors of the others.
// A key that has a value, or another filler, is passed over with no error.
func (l *Leased) Take(ctx context.Context, fleet *shards.Fleet, keys []string) (errs []error) {
	replies := fleet.Lease(ctx, l.Layout, l.Side, l.Token, LeaseTTL, keys)
	for i, reply := range replies {
		if reply.Token == l.Token {
			l.Keys = append(l.Keys, keys[i])
		} else if reply.Err != nil {
			errs = append(errs, reply.Err)
		}
	}
	return errs
}

// Finish reads the keys and ends their leases, with a value or without. It returns a result for each of Keys.
func (l Leased) Finish(ctx context.Context, fleet *shards.Fleet) []Result {
	results := l.read(ctx, fleet)
	l.store(ctx, fleet, results)
	return results
}

// read gets each key's entry from its source or from Load, and keeps the leases alive meanwhile.
func (l Leased) read(ctx context.Context, fleet *shards.Fleet) []Result {
	stop := l.keepExtending(ctx, fleet)
	defer stop()

	results := make([]Result, len(l.Keys))
	if l.Copy {
		l.copyMoving(ctx, fleet, results)
	}
	if l.Load != nil {
		l.loadRest(ctx, results)
	}
	return results
}

// copyMoving sets the results of the moving keys that their source has.
func (l Leased) copyMoving(ctx context.Context, fleet *shards.Fleet, results []Result) {
	keys, places := l.pick(func(i int) bool { return l.Layout.Moving(l.Keys[i]) })
	if len(keys) == 0 {
		return
	}
	for i, entry := range fleet.Peek(ctx, l.Layout, topology.Source, keys) {
		if entry.Known() {
			results[places[i]] = Result{Entry: entry, Copied: true}
		}
	}
}

// loadRest sets the results of the keys that were not copied.
func (l Leased) loadRest(ctx context.Context, results []Result) {
	keys, places := l.pick(func(i int) bool { return !results[i].Copied })
	if len(keys) == 0 {
		return
	}
	entries := l.Load(ctx, keys)
	for i, entry := range entries {
		results[places[i]].Entry = entry
	}
}

// pick returns the keys that are wanted, and the place of each in Keys.
func (l Leased) pick(wanted func(i int) bool) (keys []string, places []int) {
	for i, key := range l.Keys {
		if wanted(i) {
			keys = append(keys, key)
			places = append(places, i)
		}
	}
	return keys, places
}

// store offers the results to the shards, and notes in each what came of that. A key whose result cannot
// be cached is offered as Missing, which gives up its lease so that nobody waits for it.
func (l Leased) store(ctx context.Context, fleet *shards.Fleet, results []Result) {
	offered := make([]keystate.Entry, len(results))
	for i := range results {
		result := &results[i]
		// Rule private-rows: what a role loads under row security is not stored. Without it: a policy hides a row from one
		// reader's role; that reader stores the key as absent; every other reader is told that there is no such row.
		if !result.Known() || result.Private || len(result.Value) > MaxValueBytes {
			continue
		}
		if result.TTL == 0 { // a copy keeps the time that it had left
			result.TTL = l.Family.Lifetime(result.State == keystate.Absent)
		}
		offered[i] = result.Entry
	}

	errs := fleet.Fill(ctx, l.Layout, l.Side, l.Token, l.Keys, offered)
	for i, err := range errs {
		results[i].Stored = err == nil && offered[i].Known()
		results[i].StoreErr = err
	}
}

// keepExtending extends the leases in the background. When stop returns, no extension is under way.
func (l Leased) keepExtending(ctx context.Context, fleet *shards.Fleet) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var extending sync.WaitGroup
	extending.Go(func() {
		for loop.Sleep(ctx, LeaseTTL/4) {
			stillLeased := slices.Repeat([]keystate.Entry{{State: keystate.Leased, TTL: LeaseTTL}}, len(l.Keys))
			// A lease that cannot be extended costs at most a second load.
			fleet.Fill(ctx, l.Layout, l.Side, l.Token, l.Keys, stillLeased)
		}
	})
	return func() {
		cancel()
		extending.Wait()
	}
}
