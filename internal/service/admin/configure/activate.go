package configure

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/activation"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// How often the writers, and then the shards, are looked at while they are awaited.
const (
	writersInterval = 4 * leader.BusyInterval
	flushInterval   = 2 * leader.BusyInterval
)

// Activator is the duty that ends the hold on changed families. It takes the
// steps that activation.Hold asks for (rule held-until-writers-end, rule held-until-flushed).
type Activator struct {
	*Configurer
	hold activation.Hold
}

// NewActivator returns the duty for one spell as leader.
func (c *Configurer) NewActivator() *Activator { return &Activator{Configurer: c} }

// Step takes the hold as far as it can go now.
func (a *Activator) Step(ctx context.Context) (time.Duration, error) {
	state, err := a.states.Refresh(ctx)
	if err != nil || len(state.Held) == 0 {
		return leader.PollInterval, err
	}
	stuck, err := a.stuckFamilies(ctx, state)
	if err != nil {
		a.hold.Restart()
		return 0, err
	}

	step := a.hold.Observe(state, stuck)
	for {
		switch step {
		case activation.Idle:
			return leader.PollInterval, nil
		case activation.ListWriters:
			writers, err := HeldWriters(ctx, a.db.Conn, state)
			if err != nil {
				return 0, err
			}
			step = a.hold.SawWriters(state, stuck, writers)
		case activation.AwaitWriters:
			return writersInterval, nil
		case activation.WriteNote:
			position, err := a.writeNote(ctx, state)
			if err != nil {
				return 0, err
			}
			step = a.hold.WroteNote(position)
		case activation.CheckShards:
			step = a.hold.SawShards(rollcall.Inspect(ctx, a.fleet, state.Layout, state.Nodes()))
		case activation.AwaitFlush:
			return flushInterval, nil
		case activation.Release:
			return 0, a.release(ctx, state, stuck)
		}
	}
}

// stuckFamilies names the held families whose changes cannot be captured.
func (a *Activator) stuckFamilies(ctx context.Context, state *deployment.State) ([]string, error) {
	missing, err := slotIsMissing(ctx, a.db.Conn, state)
	if err != nil || missing {
		return state.Held, err
	}
	shapes, err := publication.ReadShapes(ctx, a.db.Conn, state.Config)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(state.Held), func(name string) bool {
		return shapes.Uncaptured(state.Config, state.Config.Families.Named(name)) == ""
	}), nil
}

// HeldWriters returns the open transactions that may have written to the tables of the held families.
func HeldWriters(ctx context.Context, c control.Conn, state *deployment.State) ([]activation.Writer, error) {
	found, err := publication.Writers(ctx, c, publication.Tables(state.HeldFamilies()))
	if err != nil {
		return nil, err
	}
	writers := make([]activation.Writer, len(found))
	for i, w := range found {
		writers[i] = activation.Writer{ID: w.ID, PID: w.PID}
	}
	return writers, nil
}

// writeNote writes the empty note that the shards' watermarks must pass.
func (a *Activator) writeNote(ctx context.Context, state *deployment.State) (watermark.Position, error) {
	if a.db.Apart() {
		if err := a.repeatConfiguration(ctx, state); err != nil {
			return watermark.Position{}, err
		}
	}
	return a.db.Emit(ctx, invalidation.Note{})
}

// repeatConfiguration tells capture of the configuration and its flushes again. With the schema
// in a database of its own, the first note was a second transaction, which a crash can have lost.
func (a *Activator) repeatConfiguration(ctx context.Context, state *deployment.State) error {
	if _, err := a.db.Emit(ctx, invalidation.Note{Config: state.ConfigVersion}); err != nil {
		return err
	}
	var flushes []invalidation.Flush
	for _, f := range state.HeldFamilies() {
		flushes = append(flushes, invalidation.FlushOf(f, invalidation.ReasonConfig))
	}
	_, err := a.db.Emit(ctx, invalidation.Note{Flush: flushes})
	return err
}

// release publishes an epoch that holds only the stuck families.
func (a *Activator) release(ctx context.Context, state *deployment.State, stuck []string) error {
	return a.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		if !latest.Same(state) {
			return nil // the next step looks at the new epoch, and its shards
		}
		active := latest.With(*latest.Layout)
		active.Held = stuck
		_, err := tx.Publish(ctx, active)
		return err
	})
}
