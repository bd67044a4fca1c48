package repair

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

var errTooManyDown = errors.New("too many shards are down to force any out: " +
	"this process may be the one that is cut off (see failover.max_share)")

// forceOut takes out the failing shards that have stayed so for failover.after.
func (r *Repairer) forceOut(ctx context.Context, state *deployment.State, failing health.Streaks) error {
	dead := health.Dead(state, failing, time.Now())
	if len(dead) == 0 {
		return nil
	}
	return r.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		out, err := exiles.Out(ctx, tx, latest)
		if err != nil {
			return err
		}
		if !latest.Same(state) {
			return nil // the next check judges the new ring
		}
		if !health.MayForce(len(failing), len(state.Nodes()), len(out), state.Config.Failover.MaxShare) {
			return errTooManyDown
		}

		next, err := move.Without(*state.Layout, dead...)
		if err != nil {
			return err
		}
		next.Parked = health.ToPark(state, dead)
		if err := exile(ctx, tx, state.Target, next.Target); err != nil {
			return err
		}
		m, err := movequeue.Enqueue(ctx, tx, health.ForceOut(dead))
		if err != nil {
			return err
		}
		r.log.Warn("forcing out dead shards", "shards", dead, "move", m.ID)
		r.metrics.forcedOut.Add(float64(len(dead)))
		return moves.LaunchForced(ctx, tx, m, state, next)
	})
}

// exile records the shards that go from one table to the next, so that the Recaller takes them back.
func exile(ctx context.Context, tx control.Conn, before, after topology.Table) error {
	open, err := movequeue.Open(ctx, tx)
	if err != nil {
		return err
	}
	for _, s := range health.ToExile(before, after, open) {
		if err := exiles.Add(ctx, tx, s); err != nil {
			return err
		}
	}
	return nil
}
