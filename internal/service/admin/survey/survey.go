// Package survey audits a whole deployment through the admin API, which audits one page of one shard at a time.
// It decides which pages to ask for and how fast, and adds up the answers.
package survey

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
)

// maxListed bounds the stale keys that a Report names.
const maxListed = 1000

// Admin is the part of the API that a survey calls.
type Admin interface {
	Status(ctx context.Context) (inspect.Status, error)
	Audit(ctx context.Context, request audit.Request) (audit.Result, error)
}

// Options says which keys to look at.
type Options struct {
	// Sample is about how many, unless Full asks for all. Each shard gives as many as its share of the ring.
	Sample int
	Full   bool
	// Rate is in keys a second, and 0 for no limit.
	Rate int
	// Family, if not empty, passes over the keys of other families.
	Family string
	// Repair clears the stale keys from every tier.
	Repair bool
}

// Report is the sum of an audit's pages.
type Report struct {
	Checked   int `json:"checked"`
	Unchecked int `json:"unchecked"`
	Stale     int `json:"stale"`
	// StaleKeys has the first 1,000.
	StaleKeys []audit.StaleKey `json:"stale_keys"`
	Repaired  bool             `json:"repaired"`
	// RingChanged says that keys may have moved past the audit.
	RingChanged bool `json:"ring_changed"`
}

// survey is one audit under way.
type survey struct {
	admin   Admin
	options Options
	epoch   int64 // at its start
	report  Report
}

// Run audits each shard that serves reads, one after the other.
func Run(ctx context.Context, admin Admin, options Options) (Report, error) {
	status, err := admin.Status(ctx)
	if err != nil {
		return Report{}, err
	}
	audit := survey{
		admin:   admin,
		options: options,
		epoch:   status.Epoch,
		report:  Report{StaleKeys: []audit.StaleKey{}, Repaired: options.Repair},
	}

	for _, shard := range status.Shards {
		if shard.Share <= 0 {
			continue
		}
		quota := int(float64(options.Sample)*shard.Share) + 1
		sampled := !options.Full && int64(quota) < shard.Keys
		if err := audit.auditShard(ctx, shard.ID, &walk{sampled: sampled, quota: quota}); err != nil {
			return Report{}, err
		}
	}
	return audit.report, nil
}

func (s *survey) auditShard(ctx context.Context, shard string, pages *walk) error {
	request := audit.Request{Shard: shard, Random: pages.sampled, Family: s.options.Family, Repair: s.options.Repair}
	for {
		request.Count = pages.nextCount(s.options.Rate)
		began := time.Now()
		page, err := s.admin.Audit(ctx, request)
		if err != nil {
			return err
		}
		s.add(page)
		done := pages.advance(page)
		if done {
			return nil
		}

		request.Random = false
		request.Cursor = page.Cursor
		if err := s.pace(ctx, page.Checked, began); err != nil {
			return err
		}
	}
}

func (s *survey) add(page audit.Result) {
	s.report.Checked += page.Checked
	s.report.Unchecked += page.Unchecked
	s.report.Stale += len(page.Stale)
	listed := min(len(page.Stale), maxListed-len(s.report.StaleKeys))
	s.report.StaleKeys = append(s.report.StaleKeys, page.Stale[:listed]...)
	if page.Epoch != s.epoch {
		s.report.RingChanged = true
	}
}

// pace waits out the time that the rate allows for the keys that have been checked since began.
func (s *survey) pace(ctx context.Context, checked int, began time.Time) error {
	if s.options.Rate <= 0 {
		return nil
	}
	allowed := time.Duration(checked) * time.Second / time.Duration(s.options.Rate)
	if !loop.Sleep(ctx, allowed-time.Since(began)) {
		return ctx.Err()
	}
	return nil
}

// walk is the way through one shard. A whole one goes from the beginning to the end. A sampled one begins anywhere,
// and goes on until it has seen its quota, or has reached the end twice and so has seen all.
type walk struct {
	sampled bool
	quota   int // the keys that a sampled walk has yet to see
	wrapped bool
}

// nextCount returns the size of the next page, which is never more than a second's worth.
func (w *walk) nextCount(rate int) int {
	count := audit.MaxCount
	if w.sampled {
		count = min(count, w.quota)
	}
	if rate > 0 {
		count = min(count, rate)
	}
	return count
}

// advance takes note of a page, and reports whether it was the last.
func (w *walk) advance(page audit.Result) (done bool) {
	atEnd := page.Cursor == 0
	if !w.sampled {
		return atEnd
	}
	w.quota -= page.Checked + page.Unchecked
	seenAll := atEnd && w.wrapped
	w.wrapped = w.wrapped || atEnd
	return w.quota <= 0 || seenAll
}
