package reader

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
)

const (
	stripes       = 1024
	entryOverhead = 160 // bytes, about
	// hotL1Time is for a hot key of a family that sets no l1.
	hotL1Time = 10 * time.Second
	// sweepInterval is how long an entry that has ended may take up room.
	sweepInterval = 10 * time.Second
)

// l1 is the values kept in process.
type l1 struct {
	entries *otter.Cache[string, *l1Entry] // nil if it is turned off
	used    atomic.Bool
	seed    maphash.Seed
	stripes [stripes]stripe
}

type l1Entry struct {
	value  []byte
	state  keystate.State
	family *family.Family
	tally  *figures.Tally
	// heard is the subscription that would bring this entry's invalidation. The entry dies with it.
	heard   *subscription
	expires time.Duration // by clock
	due     time.Duration // when its value in Redis may be renewed, by clock
}

// stripe counts the invalidations of the keys that hash to it.
type stripe struct {
	mu    sync.Mutex
	count atomic.Uint64
}

// ticket is taken before a shard is asked, and admits the reply only if no
// invalidation has come since. Otherwise: the shard sends the old value; the key
// is cleared; the feed's message overtakes the reply; the reply is kept.
type ticket struct {
	stripe *stripe
	count  uint64
	state  *deployment.State
	heard  *subscription
	taken  time.Duration
}

func newL1(bytes int64) *l1 {
	l := &l1{seed: maphash.MakeSeed()}
	if bytes > 0 {
		l.entries = otter.Must(&otter.Options[string, *l1Entry]{
			MaximumWeight: uint64(bytes),
			Weigher:       func(key string, e *l1Entry) uint32 { return uint32(len(key) + len(e.value) + entryOverhead) },
		})
	}
	return l
}

func (l *l1) enabled() bool { return l.entries != nil }

func (l *l1) close() {
	if l.enabled() {
		l.entries.InvalidateAll()
		l.entries.StopAllGoroutines()
	}
}

func (l *l1) stripe(key string) *stripe { return &l.stripes[maphash.String(l.seed, key)%stripes] }

func (l *l1) ticket(key string, s *deployment.State, heard *subscription) ticket {
	st := l.stripe(key)
	return ticket{st, st.count.Load(), s, heard, clock()}
}

// l1Time returns how long a key may be kept.
func (c *Client) l1Time(w *Want) time.Duration {
	if w.family.L1 == 0 && !w.family.NoL1 && c.heat.Hot(w.Key) {
		return hotL1Time
	}
	return w.family.L1
}

// keep puts an answered key into L1, for no longer than it has left in Redis.
func (c *Client) keep(w *Want) {
	t := w.ticket
	if t.stripe == nil {
		return
	}
	t.stripe.mu.Lock()
	defer t.stripe.mu.Unlock()
	if t.stripe.count.Load() == t.count && c.states.Current() == t.state {
		c.l1.used.Store(true)
		c.l1.entries.Set(w.Key, &l1Entry{w.Value, w.State, w.family, c.byFamily.Of(w.family.Name), t.heard, t.taken + min(c.l1Time(w), w.TTL), t.taken + w.TTL - w.family.RenewalWindow()})
	}
}

// FromL1 answers a read from memory. The state is Missing if it cannot.
func (c *Client) FromL1(ctx context.Context, key string, load Loader) (keystate.State, []byte) {
	if !c.l1.used.Load() {
		return keystate.Missing, nil
	}
	e, ok := c.l1.entries.GetIfPresent(key)
	if !ok || load != nil && e.family.Load != "" {
		return keystate.Missing, nil
	}
	// The real clock: one that a ticker sets would be behind in a process that has been paused.
	now := clock()
	if now >= e.expires || !e.heard.liveAt(now) {
		return keystate.Missing, nil
	}
	e.tally.Hit()
	if c.hit(key, len(e.value)) && e.state == keystate.Found && now > e.due {
		c.renewals.suggest(ctx, key, e.family, load)
	}
	return e.state, e.value
}

func (l *l1) drop(keys []string) {
	if !l.enabled() {
		return
	}
	for _, key := range keys {
		st := l.stripe(key)
		st.mu.Lock()
		st.count.Add(1)
		if l.used.Load() {
			l.entries.Invalidate(key)
		}
		st.mu.Unlock()
	}
}

// sweep drops the entries that have ended. otter could, but would read the clock a second time for each hit.
func (l *l1) sweep(context.Context) error {
	if now := clock(); l.used.Load() {
		for key, e := range l.entries.All() {
			if now >= e.expires {
				l.entries.Invalidate(key)
			}
		}
	}
	return nil
}

// dropIf voids every ticket, and then drops the entries that stale picks.
func (l *l1) dropIf(stale func(key string, f *family.Family) bool) {
	if !l.enabled() {
		return
	}
	for i := range l.stripes {
		l.stripes[i].mu.Lock()
		l.stripes[i].count.Add(1)
		l.stripes[i].mu.Unlock()
	}
	for key, e := range l.entries.All() {
		if stale(key, e.family) {
			l.entries.Invalidate(key)
		}
	}
}
