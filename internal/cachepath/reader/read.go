package reader

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/uptime"
	"github.com/stokercache/stoker/internal/cachepath/l1store"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
)

const (
	// maxRounds bounds how often a read starts over, after waiting for another's
	// lease or learning of a new ring, before it goes to Postgres by itself.
	maxRounds = 4
	// unknownKeyPause lets keys of no family cause at most ten reloads of the state a second.
	unknownKeyPause = 100 * time.Millisecond
)

// Want is one key of a read. Its Entry is the answer once that is Known or has an error.
type Want struct {
	keystate.Entry
	Key string
	// Timed asks for the entry's TTL, and for its Life.
	Timed bool
	// Life says until when a copy of a Timed answer may be served. It is zero if L1 could not have kept the answer.
	Life l1.Life

	timing    l1.Admission // taken only if Timed
	family    *family.Family
	resolved  *deployment.State // under which Key is known to be family's, and in its one spelling
	admission l1store.Admission // given only if the answer may be kept in L1
	hasPicked bool              // one of the key's copies
}

// Matched returns a Want for key, or nil if no family of s matches it.
func Matched(s *deployment.State, key string) *Want {
	f, canonical := s.Config.Families.Of(key)
	if f == nil {
		return nil
	}
	if canonical != key || f.Copies > 1 || family.IsGroup(key) {
		return &Want{Key: key} // Read will respell it, pick a copy or refuse it
	}
	return &Want{Key: key, family: f, resolved: s}
}

func (w *Want) answered() bool { return w.Known() || w.Err != nil }

func keysOf(wants []*Want) []string {
	keys := make([]string, len(wants))
	for i, want := range wants {
		keys[i] = want.Key
	}
	return keys
}

// round is one try at a read, under one state. Each step sorts the keys that it
// cannot answer into the lists of the later ones.
type round struct {
	*Client
	state  *deployment.State
	loader Loader
	began  time.Duration // when the whole read did, by uptime

	missed   []*Want // not in Redis
	fenced   []*Want // refused by a shard that has seen a later epoch than state
	uncached []*Want // to be read from Postgres and not stored
}

// Read answers every want, unless it returns an error. It reorders wants. loader may be nil.
func (c *Client) Read(ctx context.Context, wants []*Want, loader Loader) error {
	began := uptime.Now()
	for number := 1; len(wants) > 0; number++ {
		if c.life.Err() != nil {
			return ErrClosed
		}
		if err := ctx.Err(); err != nil {
			return err
		}

		r := round{Client: c, state: c.states.Current(), loader: loader, began: began}
		r.resolve(ctx, wants)
		r.lookUp(ctx, wants, number > maxRounds)
		r.loadMissed(ctx)
		r.reloadIfFenced(ctx)
		r.loadUncached(ctx)

		wants = slices.DeleteFunc(wants, (*Want).answered)
	}
	return nil
}

// resolve gives each want its family and the one spelling of its key, or an error.
func (r *round) resolve(ctx context.Context, wants []*Want) {
	for _, want := range wants {
		if want.resolved == r.state && r.loader == nil {
			continue
		}

		f, canonical, err := r.state.Config.Families.Resolve(want.Key)
		if errors.Is(err, family.ErrNoFamily) {
			// The family may have been applied a moment ago.
			if newer := r.newerStateForUnknownKey(ctx); newer != nil {
				r.state = newer
				r.resolve(ctx, wants)
				return
			}
		}
		if err == nil && r.loader != nil && f.Load != "" {
			err = fmt.Errorf("family %s has a table or a query, which warm-ups load it from too: "+
				"use Get, or remove that from stoker.yaml", f.Name)
		}
		if err == nil && family.IsGroup(canonical) {
			err = fmt.Errorf("%w: %.100q is a group, and has no value: read one of its keys", family.ErrBadKey, want.Key)
		}
		want.family = f
		want.Err = err
		if err == nil && f.Copies > 1 && !want.hasPicked {
			want.hasPicked = true
			canonical = family.CopyOf(family.Original(canonical), rand.IntN(f.Copies))
		}

		// L1 has only the one spelling, so the caller has looked there in vain.
		if err == nil && canonical != want.Key {
			want.Key = canonical
			if !want.Timed {
				want.State, want.Value = r.FromL1(ctx, canonical, r.loader)
			}
		}
	}
}

// newerStateForUnknownKey reloads the state, unless another unknown key has just done so. It returns
// nil if that brings no other state than the round's.
func (r *round) newerStateForUnknownKey(ctx context.Context) *deployment.State {
	if !r.takeTurnToReload(uptime.Now()) {
		return nil
	}
	latest, _ := r.states.Refresh(ctx) // if it fails, the key keeps its own error
	if latest == nil || latest.Same(r.state) {
		return nil
	}
	return latest
}

// takeTurnToReload reports true to at most one caller in each unknownKeyPause.
func (c *Client) takeTurnToReload(now time.Duration) bool {
	last := c.reloadedAt.Load()
	if last != 0 && now-time.Duration(last) <= unknownKeyPause {
		return false
	}
	return c.reloadedAt.CompareAndSwap(last, int64(now))
}

// reloadIfFenced reads the later epoch that a shard has seen, so that the next round can use it. If
// there is none to be had, another round would be refused too, and the keys go to Postgres.
func (r *round) reloadIfFenced(ctx context.Context) {
	if len(r.fenced) == 0 {
		return
	}
	latest, err := r.states.Refresh(ctx)
	if err != nil || latest.Same(r.state) {
		r.uncached = append(r.uncached, r.fenced...)
	}
}
