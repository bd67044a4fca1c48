package pipeline

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/wal"
)

var errRestored = errors.New("the database has been restored to an earlier point: every family will be flushed")

// checkHistory runs before each note is passed on. At the first note since Postgres started, it asks the
// shards whether that start was a restore, and ends the incarnation if so. No Sync succeeds until it has.
func (c *Collector) checkHistory(ctx context.Context) error {
	askShards := c.history.Note(c.tx.Time)
	if !askShards {
		return nil
	}

	state := c.parts.States.Current()
	reports, err := c.inspectShards(ctx, state)
	allAnswered := err == nil

	switch c.history.Judge(state.Incarnation, reports, allAnswered) {
	case wal.Restored:
		return errors.Join(errRestored, c.parts.DB.Reincarnate(ctx, state.Incarnation))
	case wal.Undecided:
		return fmt.Errorf("no shard can tell whether Postgres has been restored: %w", err)
	default:
		return nil
	}
}

// inspectShards asks all shards at once. It returns whatever they said, along with the first error.
func (c *Collector) inspectShards(ctx context.Context, state *deployment.State) ([]trust.Report, error) {
	nodes := state.Nodes()
	reports := make([]trust.Report, len(nodes))
	var calls errgroup.Group
	for i, node := range nodes {
		calls.Go(func() (err error) {
			reports[i], err = c.parts.Fleet.Inspect(ctx, state.Layout, node)
			return err
		})
	}
	err := calls.Wait()
	return reports, err
}
