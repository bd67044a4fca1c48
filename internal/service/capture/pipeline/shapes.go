package pipeline

import (
	"context"
	"reflect"
	"slices"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// checkShapes runs before each barrier, so that a Sync covers DDL too, which the WAL does not report. It
// flushes the families whose values DDL may have altered, and those whose changes are not being captured.
func (s *Sender) checkShapes(ctx context.Context) error {
	settings := s.parts.States.Current().Config
	if len(settings.Families.All()) == 0 {
		return nil
	}
	shapes, err := publication.ReadShapes(ctx, s.parts.DB.Conn, settings)
	if err != nil {
		return err
	}

	flushes, err := s.withoutHeld(ctx, s.flushesFor(ctx, settings, shapes))
	if err != nil {
		return err
	}
	if len(flushes) > 0 {
		if err := s.outlet.Send(ctx, &change.Batch{Flushes: flushes}); err != nil {
			return err
		}
	}
	if reflect.DeepEqual(shapes, s.shapes) {
		return nil
	}

	// The shapes are saved once the flushes are secure, so that a crash between the two repeats them.
	if len(flushes) > 0 {
		if err := s.outlet.Secure(ctx); err != nil {
			return err
		}
	}
	s.shapes = shapes
	return replication.Record{Shapes: shapes}.Save(ctx, s.parts.DB, s.incarnation)
}

// flushesFor returns a flush for each family that may be stale, now that its tables have these shapes.
func (s *Sender) flushesFor(ctx context.Context, settings *config.Config, shapes publication.Shapes) []invalidation.Flush {
	altered := map[string]family.Alteration{}
	for table, shape := range shapes {
		if old, known := s.shapes[table]; known {
			altered[table] = shape.Since(ctx, s.parts.DB.Conn, old)
		}
	}

	var flushes []invalidation.Flush
	for _, f := range settings.Families.All() {
		readsAltered := func(rule family.Rule) bool { return f.AlteredBy(altered[rule.Table.String()]) }
		if shapes.Uncaptured(settings, f) != "" || slices.ContainsFunc(f.Rules, readsAltered) {
			flushes = append(flushes, invalidation.FlushOf(f, invalidation.ReasonDDL))
		}
	}
	return flushes
}

// withoutHeld leaves out the flushes of held families. The state is read after the
// shapes, so a family that is held in it will not be cached until after the DDL.
func (s *Sender) withoutHeld(ctx context.Context, flushes []invalidation.Flush) ([]invalidation.Flush, error) {
	if len(flushes) == 0 {
		return nil, nil
	}
	state, err := s.parts.States.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	isHeld := func(flush invalidation.Flush) bool { return slices.Contains(state.Held, flush.Family) }
	return slices.DeleteFunc(flushes, isHeld), nil
}
