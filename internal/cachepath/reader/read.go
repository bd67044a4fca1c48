package reader

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// maxRounds bounds how often a read starts over, after waiting for another's
// lease or learning of a new ring, before it goes to Postgres by itself.
const maxRounds = 4

// Want is one key of a read. Its Entry is the answer once that is Known or has an error.
type Want struct {
	keystate.Entry
	Key      string
	family   *family.Family
	ticket   ticket
	resolved *deployment.State // under which Key is known to be family's, and in its one spelling
}

// Claimed returns a Want for key, or nil if no family of s claims it.
func Claimed(s *deployment.State, key string) *Want {
	switch f, canonical := s.Config.Families.Of(key); {
	case f == nil:
		return nil
	case canonical == key:
		return &Want{Key: key, family: f, resolved: s}
	}
	return &Want{Key: key}
}

func (w *Want) answered() bool { return w.Known() || w.Err != nil }

func keysOf(wants []*Want) []string {
	keys := make([]string, len(wants))
	for i, w := range wants {
		keys[i] = w.Key
	}
	return keys
}

// round is one try at a read, under one state. Each step sorts the keys that it
// cannot answer into the lists of the later ones.
type round struct {
	*Client
	state  *deployment.State
	loader Loader
	began  time.Duration // the read, by clock

	missed   []*Want // not in Redis
	uncached []*Want // to be read from Postgres and not stored
	fenced   []*Want // refused because state is old
}

// Read answers every want, unless it returns an error. It reorders wants. loader may be nil.
func (c *Client) Read(ctx context.Context, wants []*Want, loader Loader) error {
	for n, began := 1, clock(); len(wants) > 0; n++ {
		if c.life.Err() != nil {
			return ErrClosed
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		r := round{Client: c, state: c.states.Current(), loader: loader, began: began}
		r.resolve(ctx, wants)
		r.lookUp(ctx, wants, n > maxRounds)
		r.lease(ctx)
		if len(r.fenced) > 0 {
			if latest, err := c.states.Refresh(ctx); err != nil || latest.Same(r.state) {
				r.uncached = append(r.uncached, r.fenced...)
			}
		}
		r.loadUncached(ctx)
		wants = slices.DeleteFunc(wants, (*Want).answered)
	}
	return nil
}

func (r *round) resolve(ctx context.Context, wants []*Want) {
	for _, w := range wants {
		if w.resolved == r.state && r.loader == nil {
			continue
		}
		f, key, err := r.state.Config.Families.Resolve(w.Key)
		if errors.Is(err, family.ErrNoFamily) && r.mayLookAgain() {
			if latest, _ := r.states.Refresh(ctx); latest != nil && !latest.Same(r.state) {
				r.state = latest
				r.resolve(ctx, wants)
				return
			}
		}
		if err == nil && r.loader != nil && f.Load != "" {
			err = fmt.Errorf("family %s has a table or a query, which warm-ups load it from too: use Get, or remove that from stoker.yaml", f.Name)
		}
		if w.family, w.Err = f, err; err == nil && key != w.Key { // L1 has only the one spelling
			w.Key = key
			w.State, w.Value = r.FromL1(ctx, key, r.loader)
		}
	}
}

// mayLookAgain lets unknown keys cause at most ten reloads a second.
func (c *Client) mayLookAgain() bool {
	last, now := c.lookedAt.Load(), int64(clock())
	return (last == 0 || now-last > int64(100*time.Millisecond)) && c.lookedAt.CompareAndSwap(last, now)
}

// lookUp asks the shards.
func (r *round) lookUp(ctx context.Context, wants []*Want, giveUp bool) {
	var forL1, spread []*Want
	plain := make([]*Want, 0, 16)
	replicas := r.state.Config.ReplicaReads
	for _, w := range wants {
		if w.answered() {
			continue
		}
		keep := r.l1.enabled() && r.l1Time(w) > 0
		var heard *subscription
		if keep || w.family.OnLag == family.Bypass {
			heard = r.subscriptionFor(r.state, w.Key)
		}
		switch {
		case giveUp || !r.state.Cacheable(w.family) || w.family.OnLag == family.Bypass && !heard.timely():
			r.uncached = append(r.uncached, w)
		case keep && heard.live():
			w.ticket, forL1 = r.l1.ticket(w.Key, r.state, heard), append(forL1, w)
		case len(replicas.Shards) > 0 && !w.family.Settable() && slices.Contains(replicas.Shards, r.state.Holder(r.state.Serving(), w.Key).ID):
			w.ticket, spread = ticket{}, append(spread, w)
		default:
			w.ticket, plain = ticket{}, append(plain, w)
		}
	}
	if len(plain) > 0 {
		r.sort(ctx, plain, r.fleet.Get(ctx, r.state.Layout, keysOf(plain)))
	}
	if len(spread) > 0 {
		r.sort(ctx, spread, r.fleet.Spread(ctx, r.state.Layout, keysOf(spread), func(w watermark.Watermark) bool {
			return w.LSN >= r.synced.Load() && r.states.Age(w.Time) <= replicas.MaxLag
		}))
	}
	if len(forL1) > 0 { // L1 needs the time that a value has left
		r.sort(ctx, forL1, r.fleet.Peek(ctx, r.state.Layout, r.state.Serving(), keysOf(forL1)))
	}
}

func (r *round) sort(ctx context.Context, wants []*Want, entries []keystate.Entry) {
	for i, w := range wants {
		if !r.take(ctx, w, entries[i]) {
			r.missed = append(r.missed, w)
		}
	}
}

// take deals with a shard's reply if it is an answer or an error.
func (r *round) take(ctx context.Context, w *Want, e keystate.Entry) bool {
	switch {
	case e.Known():
		w.Entry = e
		r.count(w, figures.Redis)
		if r.hit(w.Key, len(e.Value)) && e.State == keystate.Found {
			r.renewals.suggest(ctx, w.Key, w.family, r.loader)
		}
		r.keep(w)
	case errors.Is(e.Err, shards.ErrFenced):
		r.fenced = append(r.fenced, w)
	case e.Err != nil:
		r.stats.ShardErrors.Add(1)
		r.uncached = append(r.uncached, w)
	default:
		return false
	}
	return true
}
