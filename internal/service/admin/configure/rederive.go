package configure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// longestRederivePause bounds the wait after a family could not be derived again. It is read from Postgres meanwhile.
const longestRederivePause = 15 * time.Second

// Rederiver is the duty that gives a family new rules after one of its views or functions has been replaced.
// WatchTables holds the family until then.
type Rederiver struct {
	*Configurer
	failures map[string]failure // by family
}

// failure is when a family could first not be derived again, and when it is next tried.
type failure struct{ since, next time.Time }

// NewRederiver returns the duty for one spell as leader.
func (c *Configurer) NewRederiver() *Rederiver {
	return &Rederiver{Configurer: c, failures: map[string]failure{}}
}

// Step derives the rules of each such family again.
func (c *Rederiver) Step(ctx context.Context) (time.Duration, error) {
	state := c.states.Current()
	if len(state.Held) == 0 {
		clear(c.failures)
		return tablesInterval / 4, nil
	}
	shapes, err := publication.ReadShapes(ctx, c.db.Conn, state.Config)
	if err != nil {
		return 0, err
	}

	families := slices.Clone(state.Config.Families.All())
	var rederived []string
	for i, stale := range families {
		if shapes.Replaced(stale) == "" || time.Now().Before(c.failures[stale.Name].next) {
			continue
		}
		fresh, err := c.rederive(ctx, state, stale)
		if err != nil {
			c.log.Warn("a family is read from Postgres, since its rules cannot be derived again", "family", stale.Name, "error", err)
			since := cmp.Or(c.failures[stale.Name].since, time.Now())
			c.failures[stale.Name] = failure{since: since, next: time.Now().Add(min(time.Since(since)/4, longestRederivePause))}
			continue
		}
		delete(c.failures, stale.Name)
		families[i] = fresh
		rederived = append(rederived, fresh.Name)
	}
	if len(rederived) == 0 {
		return tablesInterval, nil
	}

	next := *state.Config
	next.Families = family.NewSet(families)
	result, err := c.saveAgain(ctx, func(ctx context.Context, tx control.Conn, latest *deployment.State) (saved, error) {
		if latest.Incarnation != state.Incarnation || latest.ConfigVersion != state.ConfigVersion {
			return saved{}, nil // the next step looks at the new configuration
		}
		return publishAndSave(ctx, tx, latest, &next)
	})
	if result.changed {
		c.log.Info("a view or a function was replaced: derived the rules again", "families", rederived)
		c.changer.Wake()
	}
	return tablesInterval, err
}

func (c *Configurer) rederive(ctx context.Context, state *deployment.State, stale *family.Family) (*family.Family, error) {
	fresh, err := catalog.Recompile(ctx, c.db, state.Config.Settings, stale)
	if err != nil {
		return nil, err
	}
	if !slices.Equal(fresh.Types, stale.Types) {
		return nil, errors.New("its keys would be spelled in another way: run `admin apply`")
	}
	if function := derive.NewlyOpaque(stale, fresh); function != "" {
		return nil, fmt.Errorf("it now calls %s(), which Stoker cannot follow: list the tables that it reads, and run `admin apply`", function)
	}
	return fresh, nil
}
