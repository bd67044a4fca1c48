package controller

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// readmission queues the return of exiles that have answered throughout their probation.
type readmission struct {
	*Controller
	answering streaks
}

func (a *readmission) step(ctx context.Context) (time.Duration, error) {
	state, err := a.states.Refresh(ctx)
	if err != nil || state.Config.Failover.RejoinAfter == 0 {
		return healthInterval, err
	}
	out, err := exiles(ctx, a.db.Conn, state)
	if err != nil {
		return 0, err
	}
	var nodes []topology.Node
	for _, e := range out {
		nodes = append(nodes, e.Node())
	}
	began, reports := time.Now(), a.inspect(ctx, state.Layout, nodes)
	a.answering = a.answering.extend(slices.DeleteFunc(nodes, func(n topology.Node) bool { return !reports[n].mayReturn(state) }), began)
	for _, e := range out {
		if a.answering[e.Node()].lasted(move.Probation(state.Config.Failover.RejoinAfter, e.Strikes)) {
			delete(a.answering, e.Node())
			err = errors.Join(err, a.readmit(ctx, e))
		}
	}
	return healthInterval, err
}

// mayReturn reports whether the server may be wiped unasked: its address could have gone to another since.
func (r report) mayReturn(state *deployment.State) bool {
	return r.err == nil && !r.Replica && !r.ownedByOther(state) && (r.Keys == 0 || r.Incarnation != "" || r.Repairing)
}

func (a *readmission) readmit(ctx context.Context, e exile) error {
	r := move.Request{Kind: move.Add, Shards: []move.Shard{e.Shard}, Wipe: true, Automatic: true}
	return a.change(ctx, func(tx control.Conn, state *deployment.State) error {
		out, err1 := exiles(ctx, tx, state)
		open, err2 := openMoves(ctx, tx)
		if err := errors.Join(err1, err2); err != nil || !slices.Contains(out, e) {
			return err
		}
		// It is refused if its return is queued already, or its server is another shard by now.
		if _, _, refusal := project(state, open, r); refusal == nil {
			a.log.Info("a shard that was forced out will rejoin", "shard", e.Node().String())
			_, err := enqueue(ctx, tx, r)
			return err
		}
		return nil
	})
}

// regardingExiles rewrites what an operator asks about shards that are out. To
// replace one is to add its new server; to remove one is only to forget it.
func (c *Controller) regardingExiles(ctx context.Context, state *deployment.State, r move.Request) (move.Request, error) {
	out, err := exiles(ctx, c.db.Conn, state)
	r.Shards = slices.Clone(r.Shards)
	for _, e := range out {
		if r.Kind == move.Remove {
			r.Shards = slices.DeleteFunc(r.Shards, func(s move.Shard) bool { return s.ID == e.ID })
		} else if r.Kind == move.Replace && len(r.Shards) == 1 && r.Shards[0].ID == e.ID {
			r.Kind, r.Force, r.Shards[0].Weight = move.Add, false, e.Weight
		}
	}
	return r, err
}
