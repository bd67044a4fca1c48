package audit

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// MaxCount is the most keys that one request can ask for.
	MaxCount = 500
	// excerptBytes is how much of a value is shown.
	excerptBytes = 200
)

// Request asks for about Count of one shard's keys to be audited.
type Request struct {
	Shard string `json:"shard"`
	// Cursor is 0 to begin and then the last reply's. With Random, the page begins anywhere.
	Cursor uint64 `json:"cursor,string,omitempty"`
	Random bool   `json:"random,omitempty"`
	Count  int    `json:"count"`
	Family string `json:"family,omitempty"`
	Repair bool   `json:"repair,omitempty"`
}

// Result is the outcome for one page.
type Result struct {
	Checked   int        `json:"checked"`
	Unchecked int        `json:"unchecked"`
	Stale     []StaleKey `json:"stale"`
	Cursor    uint64     `json:"cursor,string"` // 0 at the shard's end
	Epoch     int64      `json:"epoch"`
}

// StaleKey is a key that differs from Postgres. The values are cut at 200 bytes, and nil if absent.
type StaleKey struct {
	Key      string  `json:"key"`
	Shard    string  `json:"shard"`
	Cached   *string `json:"cached"`
	Postgres *string `json:"postgres"`
}

// Excerpt returns the first 200 bytes of an entry's value, or nil if it has none.
func Excerpt(e keystate.Entry) *string {
	if e.State != keystate.Found {
		return nil
	}
	return new(string(e.Value[:min(len(e.Value), excerptBytes)]))
}

// Audit compares one page of keys with Postgres, and clears the stale ones if the request asks for that.
func (a *Auditor) Audit(ctx context.Context, request Request) (Result, error) {
	state, err := a.states.Refresh(ctx)
	if err != nil {
		return Result{}, err
	}
	node := state.Table(state.Serving()).Node(request.Shard)
	if err := request.check(state, node); err != nil {
		return Result{}, err
	}
	if request.Random {
		request.Cursor = uint64(rand.Uint32()) // Redis takes it modulo its table
	}
	keys, cursor, err := a.fleet.Page(ctx, state.Layout, node, request.Cursor, request.Count)
	if err != nil {
		return Result{}, err
	}

	result := Result{Stale: []StaleKey{}, Cursor: cursor, Epoch: state.Epoch}
	keys = slices.DeleteFunc(keys, func(key string) bool { return !request.covers(state, node, key) })
	keys, err = a.fleet.Unpack(ctx, state.Layout, node, keys)
	if err != nil {
		return result, err
	}
	if request.Random && len(keys) > 2*request.Count { // groups must not multiply a sample's rate
		rand.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		keys = keys[:request.Count]
	}

	for page := range slices.Chunk(keys, 2*MaxCount) {
		findings, err := a.Check(ctx, page)
		if err != nil {
			return result, err
		}
		stale := a.tally(&result, node, findings)
		if request.Repair && len(stale) > 0 {
			if err := a.cache.Invalidate(ctx, stale...); err != nil {
				return result, err
			}
		}
	}
	return result, nil
}

// check refuses a request that does not fit the state. n is the node that it names.
func (r Request) check(state *deployment.State, n topology.Node) error {
	switch {
	case n.Addr == "":
		return move.Refuse("no shard %.70q serves reads: `admin status` lists them", r.Shard)
	case r.Count < 1 || r.Count > MaxCount:
		return move.Refuse("the count must be from 1 to %d", MaxCount)
	case r.Family != "" && state.Config.Families.Named(r.Family) == nil:
		return move.Refuse("there is no family %.70q: `admin status` lists them", r.Family)
	}
	return nil
}

// covers reports whether a key that was found on n is to be audited. A copy that n does not serve is not.
func (r Request) covers(state *deployment.State, n topology.Node, key string) bool {
	if state.Holder(state.Serving(), key) != n {
		return false
	}
	f, _, _ := state.Config.Families.Resolve(key)
	return r.Family == "" || f != nil && f.Name == r.Family
}

// tally counts the findings in the result, the metric and this process's totals. It returns the stale keys.
func (a *Auditor) tally(result *Result, n topology.Node, findings []Finding) (stale []string) {
	for _, f := range findings {
		a.audited.WithLabelValues(string(f.Verdict)).Inc()
		switch f.Verdict {
		case Unchecked:
			result.Unchecked++
		case Fresh:
			result.Checked++
		case Stale:
			a.log.Error("a cached value differs from Postgres", "key", f.Key, "shard", n.ID)
			result.Checked++
			result.Stale = append(result.Stale,
				StaleKey{Key: f.Key, Shard: n.ID, Cached: Excerpt(f.Cached), Postgres: Excerpt(f.Postgres)})
			stale = append(stale, f.Key)
		}
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.found.Checked += int64(result.Checked)
	for _, key := range stale {
		a.found.Stale++
		a.found.LastStale = key
	}
	return stale
}

// Report returns what this process's audits have found since it started, for a pulse.Sender.
func (a *Auditor) Report(time.Duration) activity.Report {
	a.mu.Lock()
	defer a.mu.Unlock()
	return activity.Report{Audit: a.found}
}
