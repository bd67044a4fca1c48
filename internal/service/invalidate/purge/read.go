package purge

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

// read moves a partition's messages into the next round. It never waits for the CDN: the backlog shrinks instead.
func (p *stream) read(ctx context.Context, partition *kafka.Partition) {
	p.serve(1)
	defer p.serve(-1)
	incarnation := p.states.Current().Incarnation
	for {
		batch, err := partition.Fetch(ctx)
		if err != nil {
			return
		}
		if len(batch.Records) == 0 && !batch.Gap {
			continue
		}
		var state *deployment.State // no older than the configuration that the messages were made under
		if loop.Retry(ctx, p.log, "read the families", func(ctx context.Context) (err error) {
			state, err = p.states.Refresh(ctx)
			return err
		}) != nil {
			return
		}
		found := backlogOf(state, batch.Records, batch.Gap && !state.NeverCached() || state.Incarnation != incarnation)
		incarnation = state.Incarnation
		limit := p.limit()

		p.mu.Lock()
		if len(found) > 0 && len(batch.Records) > 0 && p.incoming.oldest.IsZero() {
			if first, _ := events.DecodeInvalidation(batch.Records[0].Value); first.CommitTime > 0 {
				p.incoming.oldest = time.UnixMilli(first.CommitTime)
			}
		}
		p.incoming.backlog.Merge(found)
		p.collapses.Add(float64(p.incoming.backlog.Shrink(limit)))
		p.incoming.offsets[partition] = batch.Next
		p.show(p.incoming.backlog.Size())
		p.mu.Unlock()
		p.arrived.Raise()
	}
}

func (p *stream) serve(partitions int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serving += partitions
}

// backlogOf returns what the records ask to purge. lost says that some may be missing.
func backlogOf(state *deployment.State, records []kafka.Record, lost bool) purging.Backlog {
	b := purging.Backlog{}
	for _, r := range records {
		m, err := events.DecodeInvalidation(r.Value)
		lost = lost || err != nil // the invalidators' own group dead-letters it
		f := state.Config.Families.Named(m.Family)
		// A family that is gone may have had pages.
		if m.Kind == events.KindFlush && (f == nil || f.CDN != nil) {
			b[m.Family] = nil
		}
		for i := 0; f != nil && f.CDN != nil && i < len(m.Keys); i++ {
			tags, urls, err := f.Purges(m.Keys[i])
			if err != nil || len(tags)+len(urls) == 0 {
				b[f.Name] = nil
			}
			for _, tag := range tags {
				b.Add(f.Name, purging.Item{Text: tag, IsURL: false})
			}
			for _, url := range urls {
				b.Add(f.Name, purging.Item{Text: url, IsURL: true})
			}
		}
	}
	for _, f := range state.Config.Families.All() {
		if lost && f.CDN != nil {
			b[f.Name] = nil
		}
	}
	return b
}
