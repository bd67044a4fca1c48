package reader

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/leases"
)

// While another process fills a key, its lease is looked at after a pause that grows between these bounds.
const (
	shortestPoll = time.Millisecond
	longestPoll  = 25 * time.Millisecond
)

// load is the filling of the keys that were leased with one token. While it runs, other reads in this
// process can find it by that token, and share its results.
type load struct {
	token   keystate.Token
	done    chan struct{}          // closes when results is complete
	results map[string]fill.Result // by key
}

// loadMissed deals with the keys that their shards do not have, in three steps:
//
//  1. It asks for a lease on each key. The reply shows who the key's filler is: this read, or one that came first.
//  2. It fills the keys whose leases it got: it reads them from Postgres and stores them.
//  3. It waits for each key's filler.
func (r *round) loadMissed(ctx context.Context) {
	if len(r.missed) == 0 {
		return
	}

	// The load is listed before its leases exist, so that whoever is shown its token can find it.
	own := &load{token: leases.NewToken(), done: make(chan struct{}), results: map[string]fill.Result{}}
	r.loads.Store(own.token, own)

	fillers, leased := r.takeLeases(ctx, own.token)
	go r.fillLeased(ctx, own, leased)
	r.awaitFillers(ctx, own, fillers)
}

// takeLeases is step 1. It returns the token of the filler of each key that is still missing, and, by
// family, the keys that were leased to the given token.
func (r *round) takeLeases(
	ctx context.Context, token keystate.Token,
) (fillers map[*Want]keystate.Token, leased map[*family.Family][]string) {
	replies := r.fleet.Lease(ctx, r.state.Layout, r.state.Serving(), token, fill.LeaseTTL, keysOf(r.missed))

	fillers = map[*Want]keystate.Token{}
	leased = map[*family.Family][]string{}
	for i, reply := range replies {
		want := r.missed[i]
		if !isMiss(reply) { // somebody has filled the key meanwhile, or the shard has failed
			r.takeHitOrError(ctx, want, reply)
			continue
		}

		fillers[want] = reply.Token
		if reply.Token == token {
			leased[want.family] = append(leased[want.family], want.Key)
		}
	}
	return fillers, leased
}

// fillLeased is step 2. It fills all families at once, and then ends the load. It goes on if its caller
// gives up, because others may share the load.
func (r *round) fillLeased(caller context.Context, own *load, leased map[*family.Family][]string) {
	ctx, cancel := r.detach(caller)
	defer cancel()

	var families sync.WaitGroup
	var resultsMu sync.Mutex
	for f, keys := range leased {
		families.Go(func() {
			distinct := slices.Compact(slices.Sorted(slices.Values(keys)))
			results := r.fillFamily(ctx, own.token, f, distinct)

			resultsMu.Lock()
			defer resultsMu.Unlock()
			for i, key := range distinct {
				own.results[key] = results[i]
				r.NoteLoaded(key, len(results[i].Value))
				if results[i].Stored {
					r.meter.WorthWarming(key)
				}
			}
		})
	}
	families.Wait()

	r.loads.Delete(own.token)
	close(own.done)
}

// fillFamily reads leased keys of one family, and stores each whose lease is still there (rule lease).
// A key that is moving may be copied from its old shard instead of being read from Postgres.
func (r *round) fillFamily(ctx context.Context, token keystate.Token, f *family.Family, keys []string) []fill.Result {
	leased := fill.Leased{
		Layout: r.state.Layout,
		Side:   r.state.Serving(),
		Token:  token,
		Family: f,
		Keys:   keys,
		Copy:   r.state.Phase == topology.Draining && r.state.Config.Warmup.Copy,
		Load:   func(ctx context.Context, keys []string) []keystate.Entry { return r.query(ctx, f, r.loader, keys) },
	}
	return leased.Finish(ctx, r.fleet)
}

// awaitFillers is step 3. A filler in this process hands its result over. One in another process cannot,
// so the key is left for the next round, which finds it in Redis or leases it.
func (r *round) awaitFillers(ctx context.Context, own *load, fillers map[*Want]keystate.Token) {
	patience := patienceWithOthers(ctx)
	others, cancel := context.WithTimeout(ctx, patience)
	defer cancel()

	for want, filler := range fillers {
		// Rule shared-load: a reader shares a load in flight only if the shard has shown it that load's lease. The
		// lease was then still there after the read began, so no clear had come. Without it: a load reads the old
		// row; a write commits and Sync returns; a new read joins the load, and is given the old row.
		shown := r.loadWithToken(filler)

		switch {
		case filler == own.token:
			r.takeResult(ctx, want, own, true)
		case shown != nil:
			r.takeResult(ctx, want, shown, false)
		default:
			gone := r.awaitLeaseEnd(others, patience, keyLease{key: want.Key, token: filler})
			if !gone {
				r.uncached = append(r.uncached, want)
			}
		}
	}
}

// patienceWithOthers returns how long a read waits for fillers in other processes. It keeps half of the
// caller's time for reading Postgres itself, in case such a filler has died.
func patienceWithOthers(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(origin.Timeout, time.Until(deadline)/2)
	}
	return origin.Timeout
}

// loadWithToken returns the load that is running in this process under a token, or nil.
func (c *Client) loadWithToken(token keystate.Token) *load {
	if running, ok := c.loads.Load(token); ok {
		return running.(*load)
	}
	return nil
}

// takeResult waits for a load in this process, and answers want with its result. own says that this read began the load.
func (r *round) takeResult(ctx context.Context, want *Want, from *load, own bool) {
	select {
	case <-from.done:
	case <-ctx.Done():
		return
	}

	result := from.results[want.Key]
	if !own && result.Err == ErrNeedsLoader { //nolint:errorlint // a loader's own error may wrap it
		return // the filler had no loader, but this read may have one for its next round
	}

	want.Entry = result.Entry
	if want.answered() {
		r.count(want, sourceOf(result, own))
	}
	if (l1.Load{Own: own, Stored: result.Stored}).MayBeKept() {
		r.offerToL1(want)
	}
}

// sourceOf says under which heading a read counts that a load has answered.
func sourceOf(result fill.Result, own bool) figures.Source {
	switch {
	case !own:
		return figures.Coalesced
	case result.Copied:
		return figures.Copied
	default:
		return figures.Postgres
	}
}

// keyLease is one filler's lease on one key.
type keyLease struct {
	key   string
	token keystate.Token
}

// awaitLeaseEnd waits for a lease of another process to go, and reports false if ctx ended first.
// One goroutine polls the shard for all the reads that wait for the same lease.
func (r *round) awaitLeaseEnd(ctx context.Context, patience time.Duration, lease keyLease) bool {
	if ctx.Err() != nil {
		return false
	}

	gone, alreadyWatched := r.watches.LoadOrStore(lease, make(chan struct{}))
	if !alreadyWatched {
		go func() {
			defer close(gone.(chan struct{}))
			defer r.watches.Delete(lease)
			r.pollLease(lease)
		}()
	}
	return loop.Wait(ctx, patience, gone.(chan struct{}))
}

// pollLease returns when the shard no longer shows the lease, or after as long as a load may take.
func (r *round) pollLease(lease keyLease) {
	began := time.Now()
	for time.Since(began) < origin.Timeout {
		reply := r.fleet.Peek(r.life, r.state.Layout, r.state.Serving(), []string{lease.key})[0]
		if reply.Token != lease.token {
			return
		}

		pause := min(shortestPoll+time.Since(began)/4, longestPoll)
		if !loop.Sleep(r.life, pause) {
			return
		}
	}
}
