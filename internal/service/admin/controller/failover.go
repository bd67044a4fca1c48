package controller

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// minChecks keeps a leader that was itself frozen from taking one late reply for a long silence.
const minChecks = 3

// streak is an unbroken run of checks with one result.
type streak struct {
	since  time.Time
	checks int
}

type streaks map[topology.Node]streak

// extend returns the streaks after a check, begun at began, in which just these nodes had the result.
func (s streaks) extend(nodes []topology.Node, began time.Time) streaks {
	next := streaks{}
	for _, n := range nodes {
		run, ongoing := s[n]
		if !ongoing {
			run.since = began
		}
		next[n] = streak{run.since, run.checks + 1}
	}
	return next
}

func (s streak) lasted(d time.Duration) bool {
	return s.checks >= minChecks && time.Since(s.since) >= d
}

// exile is a shard that the controller has forced out, and takes back when it answers again.
type exile struct {
	move.Shard
	Strikes int
}

// exiles returns those that are out under state. The rows of the others only remember their strikes.
func exiles(ctx context.Context, c control.Conn, state *deployment.State) ([]exile, error) {
	all, err := control.Collect(ctx, c, pgx.RowToStructByPos[exile], `SELECT id, addr, weight, strikes FROM stoker.exiles ORDER BY id`)
	return slices.DeleteFunc(all, func(e exile) bool { return state.Target.Ring.Has(e.ID) }), err
}

// forget gives up the exiles that r removes, or whose servers it gives to other ids.
func forget(ctx context.Context, c control.Conn, r move.Request) error {
	var addrs []string
	for _, s := range r.Shards {
		addrs = append(addrs, s.Addr)
	}
	_, err := c.Exec(ctx, `DELETE FROM stoker.exiles WHERE CASE WHEN id = ANY($1) THEN $3 ELSE addr = ANY($2) AND $4 END`, r.IDs(), addrs, r.Kind == move.Remove, r.Joins())
	return err
}

// supersedes reports whether m is the queued return of a shard that an operator's request decides about.
func supersedes(r move.Request, m record) bool {
	return r.Kind != move.Warm && !r.Automatic && m.State == Queued && m.Request.Automatic && m.Request.Kind == move.Add && slices.Contains(r.IDs(), m.Request.Shards[0].ID)
}

var errTooManyDown = errors.New("too many shards are down to force any out: this process may be the one that is cut off (see failover.max_share)")

// forceOut takes out the failing nodes that have stayed so for failover.after.
func (c *Controller) forceOut(ctx context.Context, state *deployment.State, failing streaks) error {
	var dead []topology.Node
	r := move.Request{Kind: move.Remove, Force: true, Automatic: true}
	for _, n := range state.Nodes() {
		if after := state.Config.Failover.After; after > 0 && failing[n].lasted(after) {
			dead, r.Shards = append(dead, n), append(r.Shards, move.Shard{ID: n.ID, Addr: n.Addr})
		}
	}
	if len(dead) == 0 || state.AwaitsTakeover {
		return nil
	}
	return c.change(ctx, func(tx control.Conn, latest *deployment.State) error {
		out, err := exiles(ctx, tx, latest)
		if err != nil || !latest.Same(state) {
			return err
		}
		if !move.MayForce(len(failing), len(state.Nodes()), len(out), state.Config.Failover.MaxShare) {
			return errTooManyDown
		}
		next, err := move.Without(*state.Layout, dead...)
		if err != nil {
			return err
		}
		open, err := openMoves(ctx, tx)
		if err != nil {
			return err
		}
		for _, member := range state.Target.Ring.Members() {
			unwanted := slices.ContainsFunc(open, func(m record) bool {
				return m.State == Queued && m.Request.Kind == move.Remove && slices.Contains(m.Request.IDs(), member.ID)
			})
			if next.Target.Ring.Has(member.ID) || unwanted {
				continue
			}
			if _, err := tx.Exec(ctx, `
				INSERT INTO stoker.exiles AS e (id, addr, weight) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE
				SET addr = $2, weight = $3, forced_at = now(), strikes = CASE WHEN e.forced_at > now() - interval '1 hour' THEN e.strikes + 1 ELSE 1 END`,
				member.ID, state.Target.Addrs[member.ID], member.Weight); err != nil {
				return err
			}
		}
		m, err := enqueue(ctx, tx, r)
		if err != nil {
			return err
		}
		c.log.Warn("forcing out dead shards", "shards", dead, "move", m.ID)
		c.gauges.forced.Add(float64(len(dead)))
		return launchForced(ctx, tx, m, state, next)
	})
}
