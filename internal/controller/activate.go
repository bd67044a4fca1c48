package controller

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/catalog"
	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
)

// activation ends the hold on changed families. It first outwaits the transactions
// that were writing to their tables, whose changes from before a table was
// published are never streamed. It then waits for a marker to pass through capture
// to every shard, behind the families' flush.
type activation struct {
	*Controller
	of      *control.State // the first that was seen with this configuration
	writers []string
	marker  uint64
}

func (a *activation) step(ctx context.Context) (time.Duration, error) {
	state, err := a.states.Refresh(ctx)
	if err != nil || len(state.Held) == 0 {
		return pollInterval, err
	}
	fresh := a.of == nil || a.of.ConfigVersion != state.ConfigVersion || a.of.Incarnation != state.Incarnation
	if fresh || len(a.writers) > 0 {
		held := slices.DeleteFunc(slices.Clone(state.Config.Families.All()), func(f *family.Family) bool { return state.Cacheable(f) })
		writers, err := catalog.Writers(ctx, a.db.Conn, catalog.Tables(held))
		if err != nil {
			return 0, err
		}
		if fresh {
			a.of, a.writers, a.marker = state, writers, 0
		} else {
			a.writers = slices.DeleteFunc(a.writers, func(w string) bool { return !slices.Contains(writers, w) })
		}
		if len(a.writers) > 0 {
			return 4 * busyInterval, nil
		}
	}
	if a.marker == 0 {
		if a.marker, err = a.db.Emit(ctx, control.Note{}); err != nil {
			return 0, err
		}
	}
	for _, r := range a.inspect(ctx, state.Layout, state.Nodes()) {
		if !r.Trusted || r.Watermark.LSN < a.marker {
			return 2 * busyInterval, nil
		}
	}
	return 0, a.change(ctx, func(tx control.Conn, latest *control.State) error {
		if !latest.Same(state) {
			return nil
		}
		active := latest.With(*latest.Layout)
		active.Held = nil
		_, err := tx.Publish(ctx, active)
		return err
	})
}
