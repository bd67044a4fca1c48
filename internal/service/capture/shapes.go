package capture

import (
	"context"
	"reflect"
	"slices"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
)

// checkShapes runs before each marker, so that a Sync covers DDL too. It flushes the
// families whose tables DDL has altered, and those whose changes are not being captured.
func (s *sender) checkShapes(ctx context.Context) error {
	state := s.states.Current()
	if len(state.Config.Families.All()) == 0 {
		return nil
	}
	shapes, err := catalog.ReadShapes(ctx, s.db.Conn, state.Config)
	if err != nil {
		return err
	}
	altered := map[string]bool{}
	for table, shape := range shapes {
		old, known := s.shapes[table]
		altered[table] = known && shape.Alters(ctx, s.db.Conn, old)
	}
	var b batch
	for _, f := range state.Config.Families.All() {
		if shapes.Uncaptured(state.Config, f) != "" || slices.ContainsFunc(f.Rules, func(r family.Rule) bool { return altered[r.Table.String()] }) {
			b.flushes = append(b.flushes, invalidation.FlushOf(f, invalidation.ReasonDDL))
		}
	}
	if len(b.flushes) > 0 {
		// Asked afterwards: a family that is held now is not cached until after the DDL.
		if state, err = s.states.Refresh(ctx); err != nil {
			return err
		}
		b.flushes = slices.DeleteFunc(b.flushes, func(f invalidation.Flush) bool { return slices.Contains(state.Held, f.Family) })
	}
	if err := s.send(ctx, &b); err != nil || reflect.DeepEqual(shapes, s.shapes) {
		return err
	}
	s.shapes = shapes
	return record{shapes: shapes}.save(ctx, s.db, s.incarnation)
}
