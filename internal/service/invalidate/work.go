package invalidate

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/events"
)

// markerAt is a marker and its offset.
type markerAt struct {
	events.Invalidation
	offset int64
}

// work is keys and families to clear.
type work struct {
	keys    []string
	flushes []flush
	oldest  time.Time // of their commits; zero if not known
}

func (w *work) size() int { return len(w.keys) + len(w.flushes) }

func (w *work) add(more work) {
	w.keys = append(w.keys, more.keys...)
	for _, f := range more.flushes {
		if i := slices.IndexFunc(w.flushes, f.repeats); i < 0 {
			w.flushes = append(w.flushes, f)
		} else if old := w.flushes[i]; old.at != f.at {
			w.flushes[i] = flush{Flush: f.Flush}
		} else {
			w.flushes[i].owed = slices.Concat(f.owed, slices.DeleteFunc(slices.Clone(old.owed), func(n topology.Node) bool { return slices.Contains(f.owed, n) }))
		}
	}
	if w.oldest.IsZero() {
		w.oldest = more.oldest
	}
}

// read decodes a batch. It returns the last marker, if there is one. Its only error is that of ctx.
func (a *Applier) read(ctx context.Context, p *kafka.Partition, batch kafka.Batch) (w work, marker *markerAt, err error) {
	if a.repeats {
		w, err = a.readAgain(ctx, batch)
		return w, nil, err
	}
	var unreadable [][]byte
	for _, r := range batch.Records {
		m, err := events.DecodeInvalidation(r.Value)
		if committed := time.UnixMilli(m.CommitTime); err == nil && m.CommitTime > 0 && w.oldest.IsZero() {
			w.oldest = committed
			a.lags.Observe(pulse.Kafka, a.states.Age(committed)-time.Since(r.Time))
		}
		switch {
		case err != nil:
			unreadable = append(unreadable, r.Value)
			if err := p.DeadLetter(ctx, r, err); err != nil {
				return w, nil, err
			}
		case m.Kind == events.KindMarker:
			marker = &markerAt{m, r.Offset}
		case m.Kind == events.KindFlush:
			w.add(flushIn(m))
		default:
			w.add(work{keys: m.Keys})
		}
	}
	if !batch.Gap && len(unreadable) == 0 {
		return w, marker, nil
	}

	var state *deployment.State
	if err := loop.Retry(ctx, a.log, "read the families", func(ctx context.Context) (err error) {
		state, err = a.states.Refresh(ctx)
		return err
	}); err != nil {
		return w, nil, err
	}
	if batch.Gap && !state.NeverCached() {
		a.log.Warn("invalidations may have been lost from Kafka: flushing every family", "partition", p.String())
		w.add(flushesOf(invalidation.FlushAll(state.Config, invalidation.ReasonKafkaGap)...))
	}
	for _, value := range unreadable {
		w.add(flushesOf(mightName(state, value)...))
	}
	return w, marker, nil
}

// mightName returns the flushes that cover a malformed message: of its family if
// that much is clear, and otherwise of all.
func mightName(state *deployment.State, value []byte) []invalidation.Flush {
	all := invalidation.FlushAll(state.Config, invalidation.ReasonUnreadable)
	var m struct {
		SchemaVersion int    `json:"schema_version"`
		Family        string `json:"family"`
	}
	if json.Unmarshal(value, &m) == nil && m.SchemaVersion == events.Version {
		if i := slices.IndexFunc(all, func(f invalidation.Flush) bool { return f.Family == m.Family }); i >= 0 {
			return all[i : i+1]
		}
	}
	return all
}
