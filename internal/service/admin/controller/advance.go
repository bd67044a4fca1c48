package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// current returns the move that has the turn: the one under way, or else the first in the queue.
func current(open []record) (record, bool) {
	i := slices.IndexFunc(open, func(m record) bool { return m.State != Queued && m.Request.Exclusive() })
	if i < 0 {
		i = slices.IndexFunc(open, func(m record) bool { return m.State == Queued })
	}
	if i < 0 {
		return record{}, false
	}
	return open[i], true
}

// advancing carries out moves.
type advancing struct {
	*Controller
	laggingSince time.Time
}

// step takes the current move one step further.
func (c *advancing) step(ctx context.Context) (time.Duration, error) {
	open, err := openMoves(ctx, c.db.Conn)
	m, found := current(open)
	if !found || m.Paused {
		return pollInterval, err
	}
	if m.State == Warming && !m.Warmed {
		return 2 * busyInterval, nil
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	switch m.State {
	case Queued:
		err = c.start(ctx, state, m)
	case Warming:
		err = c.switchReads(ctx, state, m)
	default:
		err = c.drain(ctx, state, m)
	}
	switch refusal, refused := errors.AsType[move.Refusal](err); {
	case errors.Is(err, errNotNow):
		return busyInterval, nil
	case refused && m.State == Queued:
		c.log.Warn("a move cannot start", "move", m.ID, "request", m.Request.String(), "error", refusal)
		return 0, c.ifUnchanged(ctx, state, m, func(tx control.Conn) error {
			return setState(ctx, tx, m, Failed, refusal.Error())
		})
	case err != nil && ctx.Err() == nil:
		_, noted := c.db.Write(ctx, `UPDATE stoker.moves SET problem = $3 WHERE id = $1 AND state = $2`, m.ID, string(m.State), err.Error())
		return 0, errors.Join(err, noted)
	}
	return 0, err
}

// errNotNow says to look at the move again shortly.
var errNotNow = errors.New("the move cannot take this step now")

// switchReads waits until invalidations reach every shard in time, and the new ones at all.
func (c *advancing) switchReads(ctx context.Context, state *deployment.State, m record) error {
	reports := c.inspect(ctx, state.Layout, state.Nodes())
	for _, n := range state.Nodes() {
		r := reports[n]
		if r.Trusted && c.states.Age(r.Watermark.Time) <= state.Config.MaxStaleness {
			continue
		}
		if c.laggingSince.IsZero() {
			c.laggingSince = time.Now()
		}
		if time.Since(c.laggingSince) < 2*time.Second { // a new shard's first heartbeat is on its way
			return errNotNow
		}
		return cmp.Or(r.err, fmt.Errorf("for a heartbeat on shard %s that is within max_staleness: are Kafka and an invalidator running?", n.ID))
	}
	c.laggingSince = time.Time{}
	return c.publishPhase(ctx, state, m, Draining, "", move.Switch(*state.Layout))
}

// ifUnchanged runs do in a Change, provided that the epoch is still state's and m still has the turn.
func (c *Controller) ifUnchanged(ctx context.Context, state *deployment.State, m record, do func(control.Conn) error) error {
	return c.change(ctx, func(tx control.Conn, latest *deployment.State) error {
		open, err := openMoves(ctx, tx)
		if err != nil {
			return err
		}
		if now, _ := current(open); now.ID != m.ID || now.State != m.State || now.Outcome != m.Outcome || now.Paused || !latest.Same(state) {
			return errNotNow
		}
		return do(tx)
	})
}

func (c *Controller) start(ctx context.Context, state *deployment.State, m record) error {
	if m.Request.Kind == move.Remove { // some may have been forced out since it was queued
		m.Request.Shards = slices.DeleteFunc(m.Request.Shards, func(s move.Shard) bool { return !state.Target.Ring.Has(s.ID) })
	}
	if m.Request.Kind == move.Takeover {
		return c.takeOver(ctx, state, m)
	} else if state.AwaitsTakeover {
		return errShared
	}
	target, err := move.Target(state.Target, state.Config.Placement, m.Request)
	if err == nil && m.Request.Joins() {
		// The servers were checked when it was queued, which may be long ago.
		err = c.probe(ctx, state, state.Target, m.Request)
	}
	if err != nil {
		return err
	}
	term, err := c.emptyJoiners(ctx, state, m.Request)
	if err != nil {
		return err
	}
	err = c.ifUnchanged(ctx, state, m, func(tx control.Conn) error {
		if m.Request.Kind == move.Rebalance && len(topology.Moves(state.Target, target)) == 0 && target.Ring.Placement() == state.Target.Ring.Placement() {
			return setState(ctx, tx, m, Done, "")
		}
		return launch(ctx, tx, m, state, term(move.Begin(*state.Layout, target)))
	})
	if err == nil {
		c.log.Info("started a move", "move", m.ID, "request", m.Request.String())
	}
	return err
}

// publishPhase publishes the next phase of the move under way.
func (c *Controller) publishPhase(ctx context.Context, state *deployment.State, m record, to MoveState, problem string, next topology.Layout) error {
	err := c.ifUnchanged(ctx, state, m, func(tx control.Conn) error {
		_, err := tx.Publish(ctx, state.With(next))
		if err == nil {
			err = setState(ctx, tx, m, to, problem)
		}
		return err
	})
	if err == nil {
		c.log.Info("a move has advanced", "move", m.ID, "state", to, "epoch", state.Epoch+1)
	}
	return err
}

// finishWarmups ends the moves that have no phases: forced ones, and plain warm-ups.
func (c *Controller) finishWarmups(ctx context.Context) (time.Duration, error) {
	open, err := openMoves(ctx, c.db.Conn)
	pause := pollInterval
	for _, m := range open {
		switch {
		case m.State != Warming || m.Request.Exclusive():
		case m.Warmed:
			err = errors.Join(err, c.db.Tx(ctx, func(tx control.Conn) error {
				return setState(ctx, tx, m, Done, "")
			}))
		default:
			pause = 2 * busyInterval
		}
	}
	return pause, err
}
