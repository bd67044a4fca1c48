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
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// load is the filling of the keys that one token has leased.
//
// A caller may share it only after the shard has shown that caller the token.
// The lease was then still there after the caller began, so no clear had come.
type load struct {
	done    chan struct{}
	results map[string]fill.Result
}

// lease deals with the misses: it loads those that it can lease, and waits for
// the holders of the rest. Keys that another process has filled are left for the next round.
func (r *round) lease(ctx context.Context) {
	if len(r.missed) == 0 {
		return
	}
	token, own := shards.NewToken(), &load{done: make(chan struct{}), results: map[string]fill.Result{}}
	r.loads.Store(token, own)
	leased := map[*family.Family][]string{}
	holders := map[*Want]keystate.Token{}
	for i, e := range r.fleet.Lease(ctx, r.state.Layout, r.state.Serving(), token, fill.LeaseTTL, keysOf(r.missed)) {
		if w := r.missed[i]; !r.take(ctx, w, e) {
			if holders[w] = e.Token; e.Token == token {
				leased[w.family] = append(leased[w.family], w.Key)
			}
		}
	}
	go r.fill(ctx, token, own, leased)

	// Half the time is kept for reading Postgres, in case the holder has died.
	patience := origin.Timeout
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)/2)
	}
	others, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for w, holder := range holders {
		if holder == token {
			r.share(ctx, w, own, true)
		} else if theirs, local := r.loads.Load(holder); local {
			r.share(ctx, w, theirs.(*load), false)
		} else if others.Err() != nil || !loop.Wait(others, patience, r.watch(w.Key, holder)) {
			r.uncached = append(r.uncached, w)
		}
	}
}

// fill outlives its caller, whose giving up must not fail those who share the load.
func (r *round) fill(caller context.Context, token keystate.Token, l *load, leased map[*family.Family][]string) {
	ctx, cancel := r.detach(caller)
	defer cancel()
	var (
		families sync.WaitGroup
		mu       sync.Mutex
	)
	for f, keys := range leased {
		families.Go(func() {
			keys := slices.Compact(slices.Sorted(slices.Values(keys)))
			results := fill.Leased{
				Layout: r.state.Layout, Side: r.state.Serving(), Token: token, Family: f, Keys: keys,
				Copy: r.state.Phase == topology.Draining && r.state.Config.Warmup.Copy,
				Load: func(ctx context.Context, keys []string) []keystate.Entry { return r.query(ctx, f, r.loader, keys) },
			}.Finish(ctx, r.fleet)
			mu.Lock()
			defer mu.Unlock()
			for i, key := range keys {
				r.loaded(key, len(results[i].Value))
				if l.results[key] = results[i]; results[i].Stored {
					r.hot.Fill(key)
				}
			}
		})
	}
	families.Wait()
	r.loads.Delete(token)
	close(l.done)
}

// detach returns a context with the caller's values that ends at Close.
func (c *Client) detach(caller context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(caller))
	stop := context.AfterFunc(c.life, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

func (r *round) share(ctx context.Context, w *Want, l *load, own bool) {
	select {
	case <-l.done:
	case <-ctx.Done():
		return
	}
	result := l.results[w.Key]
	if !own && result.Err == ErrNeedsLoader { //nolint:errorlint // a loader's own error may wrap it
		return // it was a Get's load, and this caller may have a loader
	}
	switch w.Entry = result.Entry; {
	case !w.answered():
	case !own:
		r.count(w, figures.Coalesced)
	case result.Copied:
		r.count(w, figures.Copied)
	default:
		r.count(w, figures.Postgres)
	}
	// Only the holder's ticket is sure to be older than the read of the value.
	if own && result.Stored {
		r.keep(w)
	}
}

type watchKey struct {
	key    string
	holder keystate.Token
}

// watch returns a channel that closes once another process's lease has gone. One
// goroutine polls for all who wait.
func (r *round) watch(key string, holder keystate.Token) <-chan struct{} {
	gone := make(chan struct{})
	if running, found := r.watches.LoadOrStore(watchKey{key, holder}, gone); found {
		return running.(chan struct{})
	}
	go func() {
		defer close(gone)
		defer r.watches.Delete(watchKey{key, holder})
		for began := time.Now(); time.Since(began) < origin.Timeout; {
			if r.fleet.Peek(r.life, r.state.Layout, r.state.Serving(), []string{key})[0].Token != holder ||
				!loop.Sleep(r.life, min(time.Millisecond+time.Since(began)/4, 25*time.Millisecond)) {
				return
			}
		}
	}()
	return gone
}
