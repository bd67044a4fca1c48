package controller

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// activation ends the hold on changed families. It first outwaits the transactions
// that were writing to their tables, whose changes from before a table was
// published are never streamed. It then waits for a marker to pass through capture
// to every shard, behind the families' flush.
type activation struct {
	*Controller
	of      *deployment.State // the first that was seen with this configuration
	stuck   []string          // the held families whose changes cannot be captured
	writers []catalog.Writer
	marker  watermark.Position
}

func (a *activation) step(ctx context.Context) (time.Duration, error) {
	state, err := a.states.Refresh(ctx)
	if err != nil || len(state.Held) == 0 {
		return pollInterval, err
	}
	shapes, err := catalog.ReadShapes(ctx, a.db.Conn, state.Config)
	stuck := slices.DeleteFunc(slices.Clone(state.Held), func(name string) bool {
		return shapes.Uncaptured(state.Config, state.Config.Families.Named(name)) == ""
	})
	if err != nil || len(stuck) == len(state.Held) {
		a.of = nil
		return pollInterval, err
	}
	fresh := a.of == nil || !slices.Equal(stuck, a.stuck) || a.of.ConfigVersion != state.ConfigVersion || a.of.Incarnation != state.Incarnation
	if fresh || len(a.writers) > 0 {
		writers, err := heldWriters(ctx, a.db.Conn, state)
		if err != nil {
			return 0, err
		}
		if fresh {
			a.of, a.stuck, a.writers, a.marker = state, stuck, writers, watermark.Position{}
		} else {
			a.writers = stillOpen(a.writers, writers)
		}
		if len(a.writers) > 0 {
			return 4 * busyInterval, nil
		}
	}
	if a.marker.LSN == 0 {
		if a.marker, err = a.mark(ctx, state); err != nil {
			return 0, err
		}
	}
	for _, r := range a.inspect(ctx, state.Layout, state.Nodes()) {
		if !r.Trusted || !a.marker.Reached(r.Watermark) {
			return 2 * busyInterval, nil
		}
	}
	return 0, a.change(ctx, func(tx control.Conn, latest *deployment.State) error {
		if !latest.Same(state) {
			return nil
		}
		active := latest.With(*latest.Layout)
		active.Held = stuck
		_, err := tx.Publish(ctx, active)
		return err
	})
}

// mark writes the marker. With the schema apart, it first repeats the configuration's note, which a crash can lose.
func (a *activation) mark(ctx context.Context, state *deployment.State) (watermark.Position, error) {
	if a.db.Apart() {
		var flushes []invalidation.Flush
		for _, f := range held(state) {
			flushes = append(flushes, invalidation.FlushOf(f, invalidation.ReasonConfig))
		}
		for _, note := range []invalidation.Note{{Config: state.ConfigVersion}, {Flush: flushes}} {
			if _, err := a.db.Emit(ctx, note); err != nil {
				return watermark.Position{}, err
			}
		}
	}
	return a.db.Emit(ctx, invalidation.Note{})
}

func held(state *deployment.State) []*family.Family {
	return slices.DeleteFunc(slices.Clone(state.Config.Families.All()), state.Cacheable)
}

func heldWriters(ctx context.Context, c control.Conn, state *deployment.State) ([]catalog.Writer, error) {
	return catalog.Writers(ctx, c, catalog.Tables(held(state)))
}

// stillOpen returns those of now that were awaited. One that seems to have ended may only have been prepared.
func stillOpen(awaited, now []catalog.Writer) []catalog.Writer {
	vanished := slices.ContainsFunc(awaited, func(w catalog.Writer) bool { return w.PID != 0 && !slices.Contains(now, w) })
	return slices.DeleteFunc(now, func(w catalog.Writer) bool { return !slices.Contains(awaited, w) && (w.PID != 0 || !vanished) })
}
