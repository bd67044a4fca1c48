package cache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
	"github.com/stokercache/stoker/pkg/shards"
)

// maxRounds bounds how often a read starts over, after waiting for another's
// lease or learning of a new ring, before it goes to Postgres by itself.
const maxRounds = 4

// want is one key of a read. Its Entry is the answer once that is Known or has an error.
type want struct {
	shards.Entry
	key    string
	family *family.Family
	ticket ticket
}

func (w *want) answered() bool { return w.Known() || w.Err != nil }

func keysOf(wants []*want) []string {
	keys := make([]string, len(wants))
	for i, w := range wants {
		keys[i] = w.key
	}
	return keys
}

// round is one try at a read, under one state. Each step sorts the keys that it
// cannot answer into the lists of the later ones.
type round struct {
	*Client
	state  *control.State
	loader Loader

	missed   []*want // not in Redis
	uncached []*want // to be read from Postgres and not stored
	fenced   []*want // refused because state is old
}

// read answers every want, unless it returns an error.
func (c *Client) read(ctx context.Context, wants []*want, loader Loader) error {
	for n := 1; len(wants) > 0; n++ {
		if c.life.Err() != nil {
			return ErrClosed
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		r := round{Client: c, state: c.states.Current(), loader: loader}
		r.resolve(ctx, wants)
		r.lookUp(ctx, wants, n > maxRounds)
		r.lease(ctx)
		if len(r.fenced) > 0 {
			if latest, err := c.states.Refresh(ctx); err != nil || latest.Same(r.state) {
				r.uncached = append(r.uncached, r.fenced...)
			}
		}
		r.loadUncached(ctx)
		wants = slices.DeleteFunc(wants, (*want).answered)
	}
	return nil
}

func (r *round) resolve(ctx context.Context, wants []*want) {
	for _, w := range wants {
		f, key, err := r.state.Config.Families.Resolve(w.key)
		if errors.Is(err, ErrNoFamily) && r.mayLookAgain() {
			if latest, _ := r.states.Refresh(ctx); latest != nil && !latest.Same(r.state) {
				r.state = latest
				r.resolve(ctx, wants)
				return
			}
		}
		if err == nil && r.loader != nil && f.Load != "" {
			err = fmt.Errorf("family %s has a table or a query, which warm-ups load it from too: use Get, or remove that from stoker.yaml", f.Name)
		}
		if w.family, w.Err = f, err; err == nil {
			w.key = key
		}
	}
}

// mayLookAgain lets unknown keys cause at most ten reloads a second.
func (c *Client) mayLookAgain() bool {
	last, now := c.lookedAt.Load(), int64(clock())
	return (last == 0 || now-last > int64(100*time.Millisecond)) && c.lookedAt.CompareAndSwap(last, now)
}

// lookUp asks the shards.
func (r *round) lookUp(ctx context.Context, wants []*want, giveUp bool) {
	var plain, forL1 []*want
	for _, w := range wants {
		if w.Err != nil {
			continue
		}
		keep := w.family.L1 > 0 && r.l1.enabled()
		var heard *subscription
		if keep || w.family.OnLag == family.Bypass {
			heard = r.subscriptionFor(r.state, w.key)
		}
		switch {
		case giveUp || !r.state.Cacheable(w.family) || w.family.OnLag == family.Bypass && !heard.timely():
			r.uncached = append(r.uncached, w)
		case keep && heard.live():
			w.ticket, forL1 = r.l1.ticket(w.key, r.state, heard), append(forL1, w)
		default:
			w.ticket, plain = ticket{}, append(plain, w)
		}
	}
	if len(plain) > 0 {
		r.sort(plain, r.fleet.Get(ctx, r.state.Layout, keysOf(plain)))
	}
	if len(forL1) > 0 { // L1 needs the time that a value has left
		r.sort(forL1, r.fleet.Peek(ctx, r.state.Layout, r.state.Serving(), keysOf(forL1)))
	}
}

func (r *round) sort(wants []*want, entries []shards.Entry) {
	for i, w := range wants {
		if !r.take(w, entries[i]) {
			r.missed = append(r.missed, w)
		}
	}
}

// take deals with a shard's reply if it is an answer or an error.
func (r *round) take(w *want, e shards.Entry) bool {
	switch {
	case e.Known():
		w.Entry = e
		r.stats.hits.Add(1)
		r.hot.Hit(w.key)
		r.keep(w)
	case errors.Is(e.Err, shards.ErrFenced):
		r.fenced = append(r.fenced, w)
	case e.Err != nil:
		r.stats.shardErrors.Add(1)
		r.uncached = append(r.uncached, w)
	default:
		return false
	}
	return true
}
