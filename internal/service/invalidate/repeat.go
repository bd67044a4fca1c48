package invalidate

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

// repeatGroup is the consumer group that clears keys a second time.
const repeatGroup = "stoker-repeater"

// Repeat clears the keys of settable families again after a delay, until ctx ends. A client's SET has no lease:
// it reads the row; the row changes; the key is cleared; it stores the old value.
func (a *Applier) Repeat(ctx context.Context, b *kafka.Bus) {
	again := New(a.states, a.fleet, 0, nil, a.log.With("repeated", true), nil)
	again.patience, again.repeats = a.patience, true
	needed := func() bool {
		return slices.ContainsFunc(a.states.Current().Config.Families.All(), (*family.Family).Settable)
	}
	loop.Every(ctx, a.log, "repeat invalidations", time.Second/4, func(ctx context.Context) error {
		if !needed() {
			return nil
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go func() {
			defer cancel()
			for needed() && loop.Sleep(ctx, time.Second) {
			}
		}()
		return b.Consume(ctx, kafka.Invalidations, repeatGroup, func(ctx context.Context, p *kafka.Partition) { newLane(again, p).run(ctx) })
	})
}

// readAgain returns the work of a batch once it is due. Its only error is that of ctx.
// What cannot be read, or is lost, is for the first group to flush.
func (a *Applier) readAgain(ctx context.Context, batch kafka.Batch) (w work, _ error) {
	var (
		cfg  = a.states.Current().Config
		last time.Time
	)
	for _, r := range batch.Records {
		m, err := events.DecodeInvalidation(r.Value)
		if f := cfg.Families.Named(m.Family); err != nil || f == nil || !f.Settable() || time.Since(r.Time) > 2*f.TTL+cfg.RepeatAfter {
			continue
		}
		// A changed family takes no SET until it has been flushed.
		if reason := invalidation.Reason(m.Reason); m.Kind == events.KindFlush && reason != invalidation.ReasonConfig && reason != invalidation.ReasonRemoved {
			w.add(flushIn(m))
		}
		if w.add(work{keys: m.Keys}); w.size() > 0 {
			last = r.Time
		}
	}
	loop.Sleep(ctx, min(cfg.RepeatAfter, time.Until(last.Add(cfg.RepeatAfter))))
	return w, ctx.Err()
}
