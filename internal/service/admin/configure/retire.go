package configure

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Retire is the duty that removes the values of families that are gone, and then frees their keys for use as plain keys.
func (c *Configurer) Retire(ctx context.Context) (time.Duration, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil || len(state.Retiring) == 0 {
		return leader.PollInterval, err
	}

	err = c.fleet.Retire(ctx, state.Layout, state.IsRetiring)
	if errors.Is(err, shardconn.ErrFenced) {
		return leader.BusyInterval, nil // a later epoch has overtaken this step
	}
	if err != nil {
		return 0, err
	}

	return 0, c.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		sameKeys := latest.Incarnation == state.Incarnation && latest.ConfigVersion == state.ConfigVersion
		nothingCopied := latest.Epoch == state.Epoch || latest.NoCopySince(state.Epoch)
		// A server that has been trusted anew since may have come from before the removal.
		if !sameKeys || !nothingCopied || !maps.Equal(latest.Terms, state.Terms) {
			return nil
		}
		retired := latest.With(*latest.Layout)
		retired.Retiring = nil
		_, err := tx.Publish(ctx, retired)
		return err
	})
}
