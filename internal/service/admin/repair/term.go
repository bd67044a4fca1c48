package repair

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// precondition is a check that runs in the Change which publishes a new term, and can stop it.
type precondition func(context.Context, control.Conn) error

// unmovedSince fails if the shards may have had other ranges since an epoch, which no replay would sweep.
func unmovedSince(epoch int64) precondition {
	return func(ctx context.Context, tx control.Conn) error {
		unmoved, err := admindb.UnmovedSince(ctx, tx, epoch)
		if err != nil {
			return err
		}
		if !unmoved {
			return errors.New("the ring has changed since its last heartbeat")
		}
		return nil
	}
}

// newTerm publishes an epoch in which no server that has been the node so far is trusted, provided that allows is nil
// or passes. Every clear that is acknowledged from then on reaches the server that is trusted next.
func (r *Repairer) newTerm(
	ctx context.Context, state *deployment.State, node topology.Node, allows precondition,
) (*topology.Layout, error) {
	var published *deployment.State
	err := r.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) (err error) {
		if latest.Incarnation != state.Incarnation || !latest.Has(node) {
			return errors.New("it has left the ring")
		}
		if allows != nil {
			if err := allows(ctx, tx); err != nil {
				return err
			}
		}

		// Rule new-term: a repaired shard is trusted under a new term, which a deposed primary's marker does not have.
		// Without it: a replica is promoted and trusted; the old primary lives on, with the invalidator's connection
		// open; a clear goes there, and is acknowledged; a reader connects to the new primary and is given the old value.
		next := latest.WithTerm(latest.Epoch+1, node)
		published, err = tx.Publish(ctx, latest.With(*next))
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := r.states.Refresh(ctx); err != nil {
		return nil, err
	}
	return published.Layout, nil
}
