// Package audit compares cached values with Postgres.
//
// Read audit.go first, which judges a list of keys. page.go audits a page of one shard's keys, as
// `admin audit` asks, and sample.go is the leader's duty that audits a few keys all the time.
package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// syncsToOutlast is how many Syncs a difference must outlast. One is enough unless a row changes back and forth.
const syncsToOutlast = 3

// Invalidator clears keys from every tier, and returns once they and all earlier commits have been. A cache.Client is one.
type Invalidator interface {
	Invalidate(ctx context.Context, keys ...string) error
}

// Parts is what an Auditor works with. Origin must read the primary.
type Parts struct {
	States *control.Watcher
	Fleet  *shards.Fleet
	Origin *origin.Origin
	Cache  Invalidator
}

// Auditor compares. It is safe for concurrent use.
type Auditor struct {
	states  *control.Watcher
	fleet   *shards.Fleet
	origin  *origin.Origin
	cache   Invalidator
	log     *slog.Logger
	audited *prometheus.CounterVec

	mu    sync.Mutex
	found activity.Audit // by all of this process's audits
}

// New registers the metric of audited keys.
func New(p Parts, log *slog.Logger, metrics prometheus.Registerer) *Auditor {
	audited := promauto.With(metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "stoker_audited_keys_total",
		Help: "Keys that audits have looked at: fresh, stale, not_cached or unchecked.",
	}, []string{"verdict"})

	// These series start from 0, or an alert on an increase would miss the first.
	audited.WithLabelValues(string(Fresh))
	audited.WithLabelValues(string(Stale))
	return &Auditor{states: p.States, fleet: p.Fleet, origin: p.Origin, cache: p.Cache, log: log, audited: audited}
}

// Verdict is what a key was found to be.
type Verdict string

// The verdicts.
const (
	Fresh     Verdict = "fresh"
	Stale     Verdict = "stale"
	NotCached Verdict = "not_cached"
	// Unchecked is for a key that Stoker cannot load: it has no family, its family
	// has the application's loader or is held, or its query fails.
	Unchecked Verdict = "unchecked"
)

// Finding is one key's verdict, with what the cache and Postgres have.
type Finding struct {
	Key              string
	Verdict          Verdict
	Cached, Postgres keystate.Entry
}

// Check returns a Finding for each key. A change that is on its way does not make a key stale.
func (a *Auditor) Check(ctx context.Context, keys []string) ([]Finding, error) {
	findings := make([]Finding, len(keys))
	suspects := make([]*Finding, len(keys))
	for i, key := range keys {
		findings[i].Key = key
		suspects[i] = &findings[i]
	}
	for syncs := 0; len(suspects) > 0; syncs++ {
		if err := a.compare(ctx, suspects); err != nil {
			return nil, err
		}
		suspects = slices.DeleteFunc(suspects, func(f *Finding) bool { return f.Verdict != Stale })
		if syncs == syncsToOutlast || len(suspects) == 0 {
			break
		}
		if err := a.settle(ctx); err != nil {
			return nil, fmt.Errorf("%d keys differ from Postgres, but may only be late: %w", len(suspects), err)
		}
	}
	return findings, nil
}

// settle waits as Sync does, and also where Debezium's topics leave Sync unable to promise anything.
func (a *Auditor) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*control.Timeout)
	defer cancel()
	return a.cache.Invalidate(ctx)
}

// compare gives each finding a new verdict, from one look at the shards and then one at Postgres.
func (a *Auditor) compare(ctx context.Context, findings []*Finding) error {
	state, err := a.states.Refresh(ctx)
	if err != nil {
		return err
	}

	toLoad := map[*family.Family][]*Finding{}
	for i, cached := range a.fleet.Peek(ctx, state.Layout, state.Serving(), keysOf(findings)) {
		if cached.Err != nil {
			return cached.Err
		}
		if f := findings[i].sawCached(state, cached); f != nil {
			toLoad[f] = append(toLoad[f], findings[i])
		}
	}

	for f, ofFamily := range toLoad {
		for i, row := range a.origin.Load(ctx, f, keysOf(ofFamily)) {
			if err := ofFamily[i].sawRow(row); err != nil {
				return err
			}
		}
	}
	return nil
}

// sawCached takes what the shard has. If that does not settle the verdict, it returns the family to load the key with.
func (f *Finding) sawCached(state *deployment.State, cached keystate.Entry) *family.Family {
	replaced := f.Verdict == Stale && !same(cached, f.Cached)
	f.Cached = cached

	owner, canonical, err := state.Config.Families.Resolve(f.Key)
	loadable := err == nil && canonical == f.Key && owner.Load != "" && state.Cacheable(owner)
	switch {
	case !cached.Known():
		f.Verdict = NotCached
	case replaced: // its invalidation has come
		f.Verdict = Fresh
	case !loadable:
		f.Verdict = Unchecked
	default:
		return owner
	}
	return nil
}

// sawRow takes what Postgres has. It returns the row's error, unless that is about this key alone.
func (f *Finding) sawRow(row keystate.Entry) error {
	// These classes of SQLSTATE are too many rows, bad data, and an exception that a function raised.
	if row.Private || errors.Is(row.Err, origin.ErrManyRows) || control.HasCode(row.Err, "21", "22", "P0") {
		f.Verdict = Unchecked
		return nil
	}
	if row.Err != nil {
		return row.Err
	}
	f.Postgres = row
	if same(row, f.Cached) {
		f.Verdict = Fresh
	} else {
		f.Verdict = Stale
	}
	return nil
}

func same(a, b keystate.Entry) bool { return a.State == b.State && bytes.Equal(a.Value, b.Value) }

func keysOf(findings []*Finding) []string {
	keys := make([]string, len(findings))
	for i, f := range findings {
		keys[i] = f.Key
	}
	return keys
}
