package moves

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// sweepsAtOnce bounds the shards that are being swept.
const sweepsAtOnce = 8

// drain carries over what the old owners still have, sweeps them and ends the move.
func (a *Advancer) drain(ctx context.Context, state *deployment.State, record move.Record) error {
	if state.Phase != topology.Draining {
		return errNotNow
	}

	// Rule sweep: a move ends only when the moved keys are gone from their source. Without it: a key moves and its
	// source keeps a copy; the move ends; the row changes, and only the new owner is cleared; the new owner is
	// forced out, the range comes back, and the source serves its copy.
	err := a.sweep(ctx, state, record, move.Sources(state.Layout))
	if errors.Is(err, shardconn.ErrFenced) {
		return errNotNow // a later epoch has overtaken this step
	}
	if err != nil {
		return err
	}

	outcome, problem := record.End(state.Target)
	return a.publishPhase(ctx, state, record, move.Finish(*state.Layout), outcome, problem)
}

// sweep deletes from each source the keys that have left it, and carries each batch to its new owners first.
func (a *Advancer) sweep(ctx context.Context, state *deployment.State, record move.Record, sources []topology.Node) error {
	sweeps, ctx := errgroup.WithContext(ctx)
	sweeps.SetLimit(sweepsAtOnce)
	for _, n := range sources {
		carry := func(names []string) ([]string, error) {
			// A stray is not carried, since it lies on neither of its holders. A script can write one at any time.
			isStray := func(key string) bool { return !state.MayHavePlain(n, key) && state.IsPlain(key) }
			names, err := a.spareOnlyCopies(ctx, state, n, names, isStray)
			if err != nil {
				return nil, err
			}
			keys, err := a.fleet.Unpack(ctx, state.Layout, n, names)
			if err != nil {
				return nil, err
			}
			return names, a.carry(ctx, state, record, keys)
		}
		sweeps.Go(func() error { return a.fleet.Sweep(ctx, state.Layout, n, carry) })
	}
	return sweeps.Wait()
}

// carry copies keys to their new owners at the move's rate. It looks at the move before each batch, since it may be steered.
func (a *Advancer) carry(ctx context.Context, state *deployment.State, record move.Record, keys []string) error {
	// Plain keys exist nowhere else, so they move whatever warmup.copy says. They all go with the first batch.
	plain := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !state.IsPlain(key) })

	for len(keys) > 0 {
		latest, err := a.reread(ctx, state, record)
		if err != nil {
			return err
		}
		pulled, err := a.fleet.Pull(ctx, state.Layout, plain)
		if err != nil {
			return err
		}
		plain = nil

		copied, rest, err := a.carrier.Carry(ctx, state, latest.Request.RateLimit(state.Config), keys)
		if err != nil {
			return err
		}
		if err := a.countCarried(ctx, latest, pulled+copied); err != nil {
			return err
		}
		keys = rest
	}
	return nil
}

// reread returns the move as it is now, or errNotNow if its drain is not to go on under state.
func (a *Advancer) reread(ctx context.Context, state *deployment.State, record move.Record) (move.Record, error) {
	open, err := movequeue.Open(ctx, a.db.Conn)
	if err != nil {
		return move.Record{}, err
	}
	latest, continuing := open.Continuing(record)
	if !continuing || !a.states.Current().Same(state) {
		return move.Record{}, errNotNow
	}
	return latest, nil
}

// countCarried records a batch. One that carried nothing is written only to take away a problem that has passed.
func (a *Advancer) countCarried(ctx context.Context, record move.Record, keys int) error {
	if keys == 0 && record.Problem == "" {
		return nil
	}
	a.carried.Add(float64(keys))
	return movequeue.AddCarried(ctx, a.db, record, keys)
}
