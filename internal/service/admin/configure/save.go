package configure

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/activation"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// saved is what became of a configuration.
type saved struct {
	version int64
	// changed is false if it was the present one already, with no family to hold.
	changed bool
	flushed []string
}

// publishAndSave makes next the configuration, with its tables in the publication, within a Change.
func publishAndSave(ctx context.Context, tx control.Conn, state *deployment.State, next *config.Config) (saved, error) {
	// Only Upgrade changes these.
	next.Format = state.Config.Format
	next.UpgradedAt = state.Config.UpgradedAt

	// The shapes are from before the tables are published, so that a family whose table was not counts as missing changes.
	shapes, err := publication.ReadShapes(ctx, tx, next)
	if err != nil {
		return saved{}, err
	}
	if err := publishTables(ctx, tx, next, shapes); err != nil {
		return saved{}, err
	}
	return save(ctx, tx, state, next, uncaptured(next, shapes))
}

// publishTables makes Stoker's publication carry those tables of a configuration that
// can safely be published. With Debezium, which has its own, there is to be none.
func publishTables(ctx context.Context, tx control.Conn, next *config.Config, shapes publication.Shapes) error {
	if next.Debezium.On() {
		return admindb.DropPublication(ctx, tx)
	}
	if err := publication.Create(ctx, tx); err != nil {
		return err
	}
	safe := slices.DeleteFunc(publication.Tables(next.Families.All()), func(t family.Table) bool { return !shapes[t.String()].Safe })
	return publication.Publish(ctx, tx, safe)
}

// uncaptured returns the families that capture does not see all the changes of, while the tables have these shapes.
func uncaptured(settings *config.Config, shapes publication.Shapes) []*family.Family {
	return slices.DeleteFunc(slices.Clone(settings.Families.All()), func(f *family.Family) bool {
		return shapes.Uncaptured(settings, f) == ""
	})
}

// save stores next within a Change, and publishes an epoch that holds the families that it changes
// and those that are missing changes. Capture flushes them when it reaches the new version in the WAL.
func save(
	ctx context.Context, tx control.Conn, state *deployment.State, next *config.Config, missing []*family.Family,
) (saved, error) {
	change := activation.Plan(state, next, missing)
	isPresent := state.ConfigVersion != 0 && len(change.Flushes) == 0 && *control.JSON(state.Config) == *control.JSON(next)
	if isPresent {
		return saved{version: state.ConfigVersion}, nil
	}

	version, err := tx.SaveConfig(ctx, next, change.Flushes)
	if err != nil {
		return saved{}, err
	}
	layout, err := state.WithTogether(next.Together)
	if err != nil {
		return saved{}, err
	}
	after := state.With(layout)
	after.ConfigVersion = version
	after.Held = change.Held
	after.Retiring = change.Retiring
	if _, err := tx.Publish(ctx, after); err != nil {
		return saved{}, err
	}

	// The ring takes another placement by an ordinary move, so that the cache stays warm.
	if !state.Empty() && next.Placement != state.Config.Placement {
		if _, err := movequeue.Enqueue(ctx, tx, move.Request{Kind: move.Rebalance}); err != nil {
			return saved{}, err
		}
	}
	return saved{version: version, changed: true, flushed: change.Flushed}, nil
}
