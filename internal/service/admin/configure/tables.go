package configure

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// tablesInterval is how often the tables are looked at.
const tablesInterval = time.Second

// WatchTables is the duty that answers DDL which has put a table out of capture's reach. It holds
// the table's families, publishes the table again if that is safe, and takes it out of the
// publication if staying there would make UPDATE fail.
func (c *Configurer) WatchTables(ctx context.Context) (time.Duration, error) {
	state := c.states.Current()
	if len(state.Config.Families.All()) == 0 {
		return tablesInterval, nil
	}
	shapes, err := publication.ReadShapes(ctx, c.db.Conn, state.Config)
	if err != nil || !needsMending(state, shapes) {
		return tablesInterval, err
	}
	if err := c.unpublishUnsafe(ctx, state, shapes); err != nil {
		return 0, err
	}

	result, publishErr := c.saveAgain(ctx, republish)
	if publishErr != nil {
		// A failure to publish, as for want of rights, must not leave the families cached.
		// If holding them fails too, the first error is still the one to report.
		result, _ = c.saveAgain(ctx, holdOnly)
	}
	if result.changed {
		c.log.Warn("tables or the publication have changed: holding their families", "families", result.flushed)
		c.changer.Wake()
	}
	return tablesInterval, publishErr
}

// needsMending reports whether the publication has the wrong tables, or a family is cached that should not be.
func needsMending(state *deployment.State, shapes publication.Shapes) bool {
	if !state.Config.Debezium.On() {
		for _, shape := range shapes {
			if shape.Safe != shape.Published {
				return true
			}
		}
	}
	return len(cachedInVain(state, shapes)) > 0
}

// cachedInVain returns the families that are cached although capture does not see all their changes.
func cachedInVain(state *deployment.State, shapes publication.Shapes) []*family.Family {
	return slices.DeleteFunc(uncaptured(state.Config, shapes), func(f *family.Family) bool { return !state.Cacheable(f) })
}

// unpublishUnsafe runs outside any Change, so that no other step's failure keeps the application's UPDATEs failing.
func (c *Configurer) unpublishUnsafe(ctx context.Context, state *deployment.State, shapes publication.Shapes) error {
	if state.Config.Debezium.On() {
		return nil // the publication is not Stoker's
	}
	for _, table := range publication.Tables(state.Config.Families.All()) {
		shape := shapes[table.String()]
		if !shape.Published || shape.Safe {
			continue
		}
		if err := publication.Unpublish(ctx, c.db.Conn, table); err != nil {
			return fmt.Errorf("take %s, whose UPDATEs Postgres would refuse, out of the publication: %w", table, err)
		}
	}
	return nil
}

// saveAgain runs one way of saving the present configuration in a Change. It wakes no duty,
// or a table that cannot be mended would keep them all spinning. After an error, nothing counts as saved.
func (c *Configurer) saveAgain(
	ctx context.Context, how func(context.Context, control.Conn, *deployment.State) (saved, error),
) (saved, error) {
	var result saved
	err := c.db.Change(ctx, func(tx control.Conn, state *deployment.State) (err error) {
		result, err = how(ctx, tx, state)
		return err
	})
	if err != nil {
		return saved{}, err
	}
	return result, nil
}

// republish mends the publication, and holds the families that have missed changes.
func republish(ctx context.Context, tx control.Conn, state *deployment.State) (saved, error) {
	return publishAndSave(ctx, tx, state, state.Config)
}

// holdOnly holds the families that are missing changes, and leaves the publication as it is.
func holdOnly(ctx context.Context, tx control.Conn, state *deployment.State) (saved, error) {
	shapes, err := publication.ReadShapes(ctx, tx, state.Config)
	if err != nil {
		return saved{}, err
	}
	return save(ctx, tx, state, state.Config, cachedInVain(state, shapes))
}
