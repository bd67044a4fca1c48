package controller

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// sweepsAtOnce bounds the shards that are being scanned.
const sweepsAtOnce = 8

// drain carries over what the old owners still have, sweeps them and ends the move.
// Copies left there would get no more clears, and be served if a range came back.
func (c *Controller) drain(ctx context.Context, state *deployment.State, m record) error {
	if state.Phase != topology.Draining {
		return errNotNow
	}
	sweeps, sweeping := errgroup.WithContext(ctx)
	sweeps.SetLimit(sweepsAtOnce)
	for _, n := range move.Sources(state.Layout) {
		sweeps.Go(func() error {
			return c.fleet.Sweep(sweeping, state.Layout, n, func(keys []string) error { return c.carry(sweeping, state, m, keys) })
		})
	}
	if err := sweeps.Wait(); errors.Is(err, shards.ErrFenced) {
		return errNotNow
	} else if err != nil {
		return err
	}
	outcome, missed := m.Outcome, ""
	if outcome == "" {
		if outcome, missed = Done, move.Missed(m.Request, state.Target); missed != "" {
			outcome = Failed
		}
	} else if m.Request.Kind == move.Add { // a new shard stays if it has had to take over from a dead one
		missed = move.Missed(m.Request.Inverse(), state.Target)
	}
	return c.publishPhase(ctx, state, m, outcome, missed, move.Finish(*state.Layout))
}

// carry looks at the move before each batch, since it may have been steered.
func (c *Controller) carry(ctx context.Context, state *deployment.State, m record, keys []string) error {
	// Plain keys exist nowhere else, so they move whatever warmup.copy says.
	plain := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
		f, _ := state.Config.Families.Of(key)
		return f != nil
	})
	for len(keys) > 0 {
		open, err := openMoves(ctx, c.db.Conn)
		if err != nil {
			return err
		}
		now, _ := current(open)
		if now.ID != m.ID || now.Paused || now.Outcome != m.Outcome || !c.states.Current().Same(state) {
			return errNotNow
		}
		pulled, err := c.fleet.Pull(ctx, state.Layout, plain)
		if plain = nil; err != nil {
			return err
		}
		var stored int
		stored, keys, err = c.carrier.Carry(ctx, state, rateOf(state, now.Request), keys)
		if stored += pulled; err == nil && (stored > 0 || now.Problem != "") {
			c.gauges.carried.Add(float64(stored))
			_, err = c.db.Write(ctx, `UPDATE stoker.moves SET carried = carried + $2, problem = '' WHERE id = $1`, m.ID, stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func rateOf(state *deployment.State, r move.Request) int {
	if r.Rate != nil {
		return *r.Rate
	}
	return state.Config.Warmup.Rate
}
