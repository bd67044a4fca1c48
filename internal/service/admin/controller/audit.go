package controller

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

const (
	auditInterval = 5 * time.Second
	// AuditPage is the most keys that one request can ask for.
	AuditPage = 500
)

// AuditRequest asks for about Count of one shard's keys to be audited.
type AuditRequest struct {
	Shard string `json:"shard"`
	// Cursor is 0 to begin and then the last reply's. With Random, the page begins anywhere.
	Cursor uint64 `json:"cursor,string,omitempty"`
	Random bool   `json:"random,omitempty"`
	Count  int    `json:"count"`
	Family string `json:"family,omitempty"`
	Repair bool   `json:"repair,omitempty"`
}

// Audited is the outcome for one page.
type Audited struct {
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

func excerpt(e keystate.Entry) *string {
	if e.State != keystate.Found {
		return nil
	}
	return new(string(e.Value[:min(len(e.Value), 200)]))
}

// Audit compares one page of keys with Postgres.
func (c *Controller) Audit(ctx context.Context, r AuditRequest) (Audited, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Audited{}, err
	}
	n := state.Table(state.Serving()).Node(r.Shard)
	switch {
	case n.Addr == "":
		return Audited{}, move.Refuse("no shard %.70q serves reads: `admin status` lists them", r.Shard)
	case r.Count < 1 || r.Count > AuditPage:
		return Audited{}, move.Refuse("the count must be from 1 to %d", AuditPage)
	case r.Family != "" && state.Config.Families.Named(r.Family) == nil:
		return Audited{}, move.Refuse("there is no family %.70q: `admin status` lists them", r.Family)
	case r.Random:
		r.Cursor = uint64(rand.Uint32()) // Redis takes it modulo its table
	}
	keys, cursor, err := c.fleet.Page(ctx, state.Layout, n, r.Cursor, r.Count)
	if err != nil {
		return Audited{}, err
	}
	findings, err := c.auditor.Check(ctx, slices.DeleteFunc(keys, func(key string) bool {
		f, _, _ := state.Config.Families.Resolve(key)
		return state.Holder(state.Serving(), key) != n || r.Family != "" && (f == nil || f.Name != r.Family)
	}))
	result := Audited{Stale: []StaleKey{}, Cursor: cursor, Epoch: state.Epoch}
	var stale []string
	for _, f := range findings {
		switch c.gauges.audited.WithLabelValues(string(f.Verdict)).Inc(); f.Verdict {
		case audit.Unchecked:
			result.Unchecked++
		case audit.Stale:
			c.log.Error("a cached value differs from Postgres", "key", f.Key, "shard", n.ID)
			stale, result.Stale = append(stale, f.Key), append(result.Stale, StaleKey{f.Key, n.ID, excerpt(f.Cached), excerpt(f.Postgres)})
			fallthrough
		case audit.Fresh:
			result.Checked++
		}
	}
	c.audits.add(result)
	if r.Repair && len(stale) > 0 {
		err = c.cache.Invalidate(ctx, stale...)
	}
	return result, err
}

// audits is what this process's audits have found.
type audits struct {
	mu    sync.Mutex
	found pulse.Audit
}

func (a *audits) add(page Audited) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.found.Checked += int64(page.Checked)
	for _, s := range page.Stale {
		a.found.Stale, a.found.LastStale = a.found.Stale+1, s.Key
	}
}

func (a *audits) report(time.Duration) pulse.Report {
	a.mu.Lock()
	defer a.mu.Unlock()
	return pulse.Report{Audit: a.found}
}

// sampling audits a few keys all the time.
type sampling struct {
	*Controller
	last time.Time
}

func (s *sampling) step(ctx context.Context) (time.Duration, error) {
	state := s.states.Current()
	nodes, rate := state.Table(state.Serving()).Nodes(), state.Config.AuditRate
	if rate == 0 || len(nodes) == 0 {
		return auditInterval, nil
	}
	count := min(rate*int(auditInterval.Seconds()), AuditPage)
	if wait := time.Duration(count)*time.Second/time.Duration(rate) - time.Since(s.last); wait > 0 {
		return wait, nil
	}
	s.last = time.Now()
	_, err := s.Audit(ctx, AuditRequest{Shard: nodes[rand.IntN(len(nodes))].ID, Random: true, Count: count})
	return 0, err
}

// settled waits as Sync does, and also where Debezium's topics leave Sync unable to promise anything.
func (c *Controller) settled(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*control.Timeout)
	defer cancel()
	return c.cache.Invalidate(ctx)
}
