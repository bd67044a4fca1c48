package moves

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Joined is servers that have been given the markers of their shards, and are not in the ring yet.
type Joined struct {
	nodes []topology.Node
	term  int64
}

// WithTerms returns l with the term that the markers name. Only under such a layout are the servers trusted.
func (j Joined) WithTerms(l topology.Layout) topology.Layout { return *l.WithTerm(j.term, j.nodes...) }

// emptyJoiners prepares the servers that r brings in.
func (mv *Mover) emptyJoiners(ctx context.Context, state *deployment.State, r move.Request) (Joined, error) {
	// Rule join-clean: a server is empty when it joins, or is emptied if the request allows that. Without it: a shard
	// is forced out while alive; a row changes, and its clear goes to the new owner; the shard joins again, gets its
	// range back and serves the old value.
	mode := trust.Join
	if r.Wipe {
		mode = trust.Wipe
	}
	return Join(ctx, mv.fleet, mv.states, state, r.Joiners(), mode)
}

// Join treats the keys of each server as mode says, and gives it the marker of its shard under the term of the next epoch.
func Join(
	ctx context.Context, fleet *shards.Fleet, states *control.Watcher,
	state *deployment.State, nodes []topology.Node, mode trust.Reset,
) (Joined, error) {
	joined := Joined{nodes: nodes, term: state.Epoch + 1}

	// Emptying a server loses its fence, so its new marker gets an epoch that was read afterwards.
	var postgresErr error
	latestLayout := func(ctx context.Context) (*topology.Layout, error) {
		latest, err := states.Refresh(ctx)
		if err != nil {
			postgresErr = err
			return nil, err
		}
		return new(joined.WithTerms(*latest.Layout)), nil
	}
	for _, n := range nodes {
		_, err := fleet.Empty(ctx, state.Layout, n, mode, latestLayout)
		switch {
		case err == nil:
		case errors.Is(err, shardconn.ErrNotEmpty):
			return Joined{}, move.Refuse("%v: use an empty server, or add --wipe to delete them", err)
		case postgresErr != nil || ctx.Err() != nil || errors.Is(err, shardconn.ErrFenced):
			return Joined{}, err
		default: // a move that waited for this server would keep its turn, and block all later ones
			return Joined{}, move.Refuse("%v: it cannot join until it takes writes", err)
		}
	}
	return joined, nil
}
