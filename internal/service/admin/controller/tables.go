package controller

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// watchTables answers DDL that has put a table out of capture's reach. It holds the
// table's families, publishes the table again if that is safe, and takes it out of
// the publication if staying there would make UPDATE fail.
func (c *Controller) watchTables(ctx context.Context) (time.Duration, error) {
	state := c.states.Current()
	if len(state.Config.Families.All()) == 0 {
		return healthInterval, nil
	}
	shapes, err := catalog.ReadShapes(ctx, c.db.Conn, state.Config)
	if err != nil || !needsMending(state, shapes) {
		return healthInterval, err
	}
	// By itself, so that no other step's failure keeps the application's UPDATEs failing.
	for _, t := range catalog.Tables(state.Config.Families.All()) {
		if s := shapes[t.String()]; s.Published && !s.Safe && !state.Config.Debezium.On() {
			if err := catalog.Unpublish(ctx, c.db.Conn, t); err != nil {
				return 0, fmt.Errorf("take %s, which has no replica identity, out of the publication: %w", t, err)
			}
		}
	}
	var result Applied
	err = c.db.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		return store(ctx, tx, state, state.Config, &result)
	})
	held := err
	if err != nil { // such as for want of rights, which must not leave the families cached
		result = Applied{}
		held = c.db.Change(ctx, func(tx control.Conn, state *deployment.State) error {
			shapes, err := catalog.ReadShapes(ctx, tx, state.Config)
			if err != nil {
				return err
			}
			return save(ctx, tx, state, state.Config, cachedInVain(state, shapes), &result)
		})
	}
	if result.Changed && held == nil {
		c.log.Warn("tables or the publication have changed: holding their families", "families", result.Flushed)
		c.changed.Raise()
	}
	return healthInterval, err
}

func needsMending(state *deployment.State, shapes catalog.Shapes) bool {
	for _, s := range shapes {
		if s.Safe != s.Published && !state.Config.Debezium.On() {
			return true
		}
	}
	return len(cachedInVain(state, shapes)) > 0
}

// cachedInVain returns the families that are cached although capture does not see all their changes.
func cachedInVain(state *deployment.State, shapes catalog.Shapes) []*family.Family {
	return slices.DeleteFunc(slices.Clone(state.Config.Families.All()), func(f *family.Family) bool {
		return !state.Cacheable(f) || shapes.Uncaptured(state.Config, f) == ""
	})
}

// publish makes Stoker's publication carry the tables of a configuration that can safely be published.
// It returns the families that have missed changes, or may be missing them now.
func publish(ctx context.Context, tx control.Conn, next *config.Config) (missing []*family.Family, _ error) {
	shapes, err := catalog.ReadShapes(ctx, tx, next)
	if err != nil {
		return nil, err
	}
	if next.Debezium.On() {
		_, err = tx.App().ExecVerbatim(ctx, "DROP PUBLICATION IF EXISTS "+tx.Name.Postgres())
	} else if err = catalog.CreatePublication(ctx, tx); err == nil {
		err = catalog.Publish(ctx, tx, slices.DeleteFunc(catalog.Tables(next.Families.All()), func(t family.Table) bool { return !shapes[t.String()].Safe }))
	}
	for _, f := range next.Families.All() {
		if shapes.Uncaptured(next, f) != "" {
			missing = append(missing, f)
		}
	}
	return missing, err
}
