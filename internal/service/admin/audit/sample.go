package audit

import (
	"context"
	"math/rand/v2"
	"time"
)

// sampleInterval is the time between samples, unless the rate is too high for one page to last that long.
const sampleInterval = 5 * time.Second

// Sampler is the leader's duty that audits random pages of random shards, at audit.rate keys a second.
type Sampler struct {
	auditor *Auditor
	last    time.Time
}

// NewSampler returns a Sampler whose first sample is one interval away.
func (a *Auditor) NewSampler() *Sampler { return &Sampler{auditor: a, last: time.Now()} }

// Step audits a page if one is due.
func (s *Sampler) Step(ctx context.Context) (time.Duration, error) {
	state := s.auditor.states.Current()
	nodes := state.Table(state.Serving()).Nodes()
	rate := state.Config.AuditRate
	if rate == 0 || len(nodes) == 0 {
		return sampleInterval, nil
	}

	count := min(rate*int(sampleInterval.Seconds()), MaxCount)
	interval := time.Duration(count) * time.Second / time.Duration(rate)
	if wait := interval - time.Since(s.last); wait > 0 {
		return wait, nil
	}
	s.last = time.Now()
	_, err := s.auditor.Audit(ctx, Request{Shard: nodes[rand.IntN(len(nodes))].ID, Random: true, Count: count})
	return 0, err
}
