// Package l1store holds the values that a client keeps in its own memory, which is called L1.
//
// Package core/l1 decides what may be kept and served. This package bounds the memory, and makes sure that a
// value and the notice of its clear cannot pass each other unseen: a reader calls Admit before it asks a
// shard and Keep with the reply, while the shard's feed calls Drop.
package l1store

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/l1"
)

const (
	stripes       = 1024
	entryOverhead = 160 // bytes, about
)

// Store is one client's L1. It is safe for concurrent use.
type Store struct {
	entries *otter.Cache[string, *Entry] // nil if L1 is turned off
	used    atomic.Bool                  // until the first Keep, reads and clears need not look at entries
	seed    maphash.Seed
	stripes [stripes]stripe
}

// Entry is one kept value, or the knowledge that its row is absent. It must not change once it is kept.
type Entry struct {
	Value  []byte
	State  keystate.State
	Family *family.Family
	// Tally is the family's. It is here so that a hit need not look it up.
	Tally *figures.Tally
	Life  l1.Life

	group *group // nil for an ordinary key
}

// group ties the members of a group together. It has an entry of its own, under the name of the group's hash.
// They are served only while that is there, so one step drops them all.
type group struct{ name string }

// stripe counts the clears of the keys that hash to it. A count for each key would have no bound.
type stripe struct {
	mu     sync.Mutex // makes one step of checking clears and keeping, and one of counting and dropping
	clears atomic.Uint64
}

// Admission is the right to offer one reply to Keep. The zero Admission gives none.
type Admission struct {
	l1.Admission
	stripe *stripe
	place  string
}

// Given reports whether a came from Admit.
func (a *Admission) Given() bool { return a.stripe != nil }

// New returns a Store that takes up about so many bytes at most. With 0, it is turned off.
func New(bytes int64) *Store {
	s := &Store{seed: maphash.MakeSeed()}
	if bytes > 0 {
		s.entries = otter.Must(&otter.Options[string, *Entry]{
			MaximumWeight: uint64(bytes),
			Weigher:       func(key string, e *Entry) uint32 { return uint32(len(key) + len(e.Value) + entryOverhead) },
		})
	}
	return s
}

// Enabled reports whether s can keep anything.
func (s *Store) Enabled() bool { return s.entries != nil }

// Close drops every entry and ends the store's goroutines.
func (s *Store) Close() {
	if s.Enabled() {
		s.entries.InvalidateAll()
		s.entries.StopAllGoroutines()
	}
}

// Get returns the entry of key, or nil. The caller must ask its Life whether it may be served.
func (s *Store) Get(key string) *Entry {
	if !s.used.Load() {
		return nil
	}
	entry, _ := s.entries.GetIfPresent(key)
	if entry == nil || entry.group == nil {
		return entry
	}

	// Rule l1-group: the clear of a group ends all its members in L1. Without it: a page is kept; a row changes; the
	// notice names only the group, which L1 has under no key; Sync returns, and the old page is served.
	own, _ := s.entries.GetIfPresent(entry.group.name)
	if own == nil || own.group != entry.group || own == entry {
		return nil
	}
	return entry
}

// Admit returns an admission for a key, which Redis has under the name place. Take it before asking the key's shard, and only if s is Enabled.
func (s *Store) Admit(place string, state *deployment.State, subscription *l1.Subscription, now time.Duration) Admission {
	stripe := s.stripeOf(place)
	return Admission{
		Admission: l1.Admission{Clears: stripe.clears.Load(), State: state, Subscription: subscription, Taken: now},
		stripe:    stripe,
		place:     place,
	}
}

// Keep stores entry if the admission, which must be Given, still admits it. current returns the client's state.
func (s *Store) Keep(key string, admission Admission, entry Entry, current func() *deployment.State) {
	admission.stripe.mu.Lock()
	defer admission.stripe.mu.Unlock()

	if admission.Admits(admission.stripe.clears.Load(), current()) {
		s.used.Store(true)
		if admission.place != key {
			entry.group = s.join(admission.place, entry)
		}
		s.entries.Set(key, new(entry))
	}
}

// join returns the group of a new member, and makes the group's entry last as long as the member. It needs the stripe's lock.
func (s *Store) join(name string, member Entry) *group {
	own := Entry{Family: member.Family, Life: member.Life, group: &group{name: name}}
	if before, ok := s.entries.GetIfPresent(name); ok {
		own.group = before.group
		own.Life = own.Life.Longer(before.Life)
	}
	s.entries.Set(name, &own)
	return own.group
}

// Drop removes keys and groups that have been cleared, and voids the admissions that have been given for them.
func (s *Store) Drop(keys []string) {
	if !s.Enabled() {
		return
	}
	for _, key := range keys {
		stripe := s.stripeOf(key)
		stripe.mu.Lock()
		stripe.clears.Add(1)
		if s.used.Load() {
			s.entries.Invalidate(key)
		}
		stripe.mu.Unlock()
	}
}

// DropIf removes the entries that stale picks. It first voids every admission, so that no reply which is
// on its way can be kept behind the search.
func (s *Store) DropIf(stale func(key string, f *family.Family) bool) {
	if !s.Enabled() {
		return
	}
	for i := range s.stripes {
		stripe := &s.stripes[i]
		stripe.mu.Lock()
		stripe.clears.Add(1)
		stripe.mu.Unlock()
	}

	for key, entry := range s.entries.All() {
		if stale(key, entry.Family) {
			s.entries.Invalidate(key)
		}
	}
}

// DropExpired frees the room of the entries whose time is up. otter could do that itself, but it would
// then read the clock a second time for each hit.
func (s *Store) DropExpired(now time.Duration) {
	if !s.used.Load() {
		return
	}
	for key, entry := range s.entries.All() {
		if entry.Life.Expired(now) {
			s.entries.Invalidate(key)
		}
	}
}

func (s *Store) stripeOf(key string) *stripe { return &s.stripes[maphash.String(s.seed, key)%stripes] }
