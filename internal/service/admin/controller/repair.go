package controller

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// catchUpTime is how long a shard's reads may go to Postgres before emptying it is the lesser harm.
const catchUpTime = 20 * time.Second

// repair brings back a shard that may have missed clears: by replaying them if it can, and otherwise by emptying it. It then has it warmed.
func (c *Controller) repair(ctx context.Context, n topology.Node, r report) error {
	state, mended := c.states.Current(), false
	if !r.Cluster && !state.AwaitsTakeover && r.Incarnation == state.Incarnation && r.Keys > 0 {
		var intact bool
		var err error
		if mended, intact, err = c.catchUp(ctx, state, n); !mended && (err == nil || intact) || ctx.Err() != nil {
			return err
		} else if err != nil {
			c.log.Warn("a shard cannot catch up", "shard", n.String(), "error", err)
		}
	}
	switch {
	case mended:
		c.log.Warn("a shard has caught up after a failover or a restart, and keeps its keys", "shard", n.String())
		c.gauges.catchUps.Inc()
	case state.AwaitsTakeover:
		if err := c.readopt(ctx, state, n); err != nil {
			return err
		}
	default:
		state, err := c.states.Refresh(ctx)
		if err != nil || !state.Has(n) {
			return err
		}
		if mended, err = c.fleet.Empty(ctx, state.Layout, n, shards.Repair, func(ctx context.Context) (*topology.Layout, error) {
			return c.newTerm(ctx, state, n, nil)
		}); !mended {
			return err
		}
		if r.Cluster {
			c.log.Warn("trusted the new masters of a cluster, and emptied those that may have had old keys", "shard", n.String())
		} else {
			c.log.Warn("emptied a shard that had restarted, been flushed or fallen out of step", "shard", n.String())
		}
		c.gauges.repairs.Inc()
	}
	return c.change(ctx, func(tx control.Conn, state *deployment.State) error {
		if _, err := tx.Emit(ctx, invalidation.Note{}); err != nil || state.Target.Node(n.ID) != n || !state.Config.Warmup.Prefill {
			return err
		}
		m, err := enqueue(ctx, tx, move.Request{Kind: move.Warm, Automatic: true, Shards: []move.Shard{{ID: n.ID}}})
		if err != nil {
			return err
		}
		return launch(ctx, tx, m, state, *state.Layout)
	})
}

// readopt leaves the plain keys of an imported pool alone, which are twemproxy's until the takeover.
func (c *Controller) readopt(ctx context.Context, state *deployment.State, n topology.Node) error {
	err := c.fleet.Readopt(ctx, state.Layout, n, func(key string) bool {
		f, _ := state.Config.Families.Of(key)
		return f != nil
	}, func(ctx context.Context) (*topology.Layout, error) {
		l, err := c.newTerm(ctx, state, n, nil)
		state = c.states.Current()
		return l, err
	})
	if err == nil {
		c.log.Warn("removed the families' keys from a server of the pool that had changed", "shard", n.String())
		c.gauges.repairs.Inc()
	}
	return err
}

func (c *Controller) catchUp(ctx context.Context, state *deployment.State, n topology.Node) (caughtUp, intact bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, catchUpTime)
	defer cancel()
	caughtUp, err = c.fleet.CatchUp(ctx, state.Layout, n, shards.Replay{
		Begin: func(ctx context.Context, epoch int64, missedNothing bool) (*topology.Layout, error) {
			allows := func(tx control.Conn) error { return unmovedSince(ctx, tx, epoch) }
			if intact = missedNothing; intact {
				allows = nil
			}
			l, err := c.newTerm(ctx, state, n, allows)
			state = c.states.Current()
			return l, err
		},
		Missed: func(ctx context.Context, progress []watermark.Barrier, forget func([]string) error) (func(string) bool, error) {
			return replayMissed(ctx, c.bus, state, n, progress, forget)
		},
		Leased: func(key string) bool {
			f, _ := state.Config.Families.Of(key)
			return f != nil && !f.Settable()
		},
	})
	return caughtUp, intact, err
}

// unmovedSince fails if the shards may have had other ranges, which no replay would sweep.
func unmovedSince(ctx context.Context, tx control.Conn, epoch int64) error {
	var same bool
	err := tx.QueryRow(ctx, `SELECT coalesce(bool_and(phase = 'stable') AND count(DISTINCT target) = 1, false) FROM stoker.rings WHERE epoch >= $1`, epoch).Scan(&same)
	if err == nil && !same {
		err = errors.New("the ring has changed since its last heartbeat")
	}
	return err
}

// newTerm publishes an epoch in which no server that has been n so far is trusted, provided that allows
// passes. Every clear that is acknowledged from then on reaches the server that is trusted next.
func (c *Controller) newTerm(ctx context.Context, state *deployment.State, n topology.Node, allows func(control.Conn) error) (l *topology.Layout, err error) {
	err = c.change(ctx, func(tx control.Conn, latest *deployment.State) error {
		if latest.Incarnation != state.Incarnation || !latest.Has(n) {
			return errors.New("it has left the ring")
		}
		if allows != nil {
			if err := allows(tx); err != nil {
				return err
			}
		}
		next, err := tx.Publish(ctx, latest.With(*latest.WithTerm(latest.Epoch+1, n)))
		l = next.Layout
		return err
	})
	if err == nil {
		_, err = c.states.Refresh(ctx)
	}
	return l, err
}
