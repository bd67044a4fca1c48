package repair

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/redis/repairs"
)

// catchUpTime is how long a shard's reads may go to Postgres before emptying it is the lesser harm.
const catchUpTime = 20 * time.Second

// repair brings back a shard that may have missed clears: by replaying them if it can, and
// otherwise by emptying it. It then has it warmed.
func (r *Repairer) repair(ctx context.Context, node topology.Node, report health.Report) error {
	mended, err := r.mend(ctx, node, report)
	if err != nil || !mended {
		return err
	}
	return r.changer.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		// The heartbeat gives the shard a watermark at once.
		if _, err := tx.Emit(ctx, invalidation.Note{}); err != nil {
			return err
		}
		if !health.WantsWarmup(state, node) {
			return nil
		}
		m, err := movequeue.Enqueue(ctx, tx, move.Request{Kind: move.Warm, Automatic: true, Shards: []move.Shard{{ID: node.ID}}})
		if err != nil {
			return err
		}
		return moves.Launch(ctx, tx, m, state, *state.Layout)
	})
}

// mend applies the remedies in turn. It reports false with no error if the shard turns out to need none.
func (r *Repairer) mend(ctx context.Context, node topology.Node, report health.Report) (mended bool, _ error) {
	state := r.states.Current()
	switch health.FirstRemedy(state, report) {
	case health.Readopt:
		return r.readopt(ctx, state, node)
	case health.Empty:
		return r.empty(ctx, node, report)
	}

	result := r.catchUp(ctx, state, node)
	next := result.Next()
	if next == health.Leave || ctx.Err() != nil {
		return false, result.Err
	}
	if next == health.Empty {
		r.log.Warn("a shard cannot catch up", "shard", node.String(), "error", result.Err)
		return r.empty(ctx, node, report)
	}
	r.log.Warn("a shard has caught up after a failover or a restart, and keeps its keys", "shard", node.String())
	r.metrics.catchUps.Inc()
	return true, nil
}

// catchUp replays from Kafka the clears that a promoted or restarted server has missed.
func (r *Repairer) catchUp(ctx context.Context, state *deployment.State, node topology.Node) health.CatchUpResult {
	ctx, cancel := context.WithTimeout(ctx, catchUpTime)
	defer cancel()

	// Begin publishes an epoch, so the steps after it go by the state that it leaves.
	var (
		result health.CatchUpResult
		begun  bool
	)
	replay := repairs.Replay{
		Begin: func(ctx context.Context, lastEpoch int64, intact bool) (*topology.Layout, error) {
			begun = true
			result.Intact = intact
			var allows precondition
			if !intact {
				allows = unmovedSince(lastEpoch)
			}
			layout, err := r.newTerm(ctx, state, node, allows)
			state = r.states.Current()
			return layout, err
		},
		Missed: func(ctx context.Context, progress []watermark.Barrier, forget func([]string) error) (func(string) bool, error) {
			return r.replayMissed(ctx, state, node, progress, forget)
		},
		Leased: func(key string) bool {
			f, _ := state.Config.Families.Of(key)
			return f != nil && !f.Settable()
		},
	}
	result.CaughtUp, result.Err = r.fleet.CatchUp(ctx, state.Layout, node, replay)
	_, broken := errors.AsType[net.Error](result.Err)
	result.Unreached = broken && !begun
	return result
}

// readopt removes only the families' keys. The plain keys of an imported pool are twemproxy's until the takeover,
// and an adopted database has taken the original's place with no break in them.
func (r *Repairer) readopt(ctx context.Context, state *deployment.State, node topology.Node) (mended bool, _ error) {
	inFamily := func(key string) bool {
		f, _ := state.Config.Families.Of(key)
		return f != nil
	}
	// The keys are removed after the new term, by the families as they are then.
	beginTerm := func(ctx context.Context) (*topology.Layout, error) {
		layout, err := r.newTerm(ctx, state, node, nil)
		state = r.states.Current()
		return layout, err
	}
	if err := r.fleet.Readopt(ctx, state.Layout, node, inFamily, beginTerm); err != nil {
		return false, err
	}
	r.log.Warn("removed the families' keys from a server, which keeps its plain keys", "shard", node.String())
	r.metrics.repairs.Inc()
	return true, nil
}

// empty removes every key, unless the shard has left the ring or is trusted by now.
func (r *Repairer) empty(ctx context.Context, node topology.Node, report health.Report) (mended bool, _ error) {
	state, err := r.states.Refresh(ctx)
	if err != nil || !state.Has(node) {
		return false, err
	}
	beginTerm := func(ctx context.Context) (*topology.Layout, error) { return r.newTerm(ctx, state, node, nil) }
	emptied, err := r.fleet.Empty(ctx, state.Layout, node, trust.Repair, beginTerm)
	if !emptied {
		return false, err
	}

	if report.Cluster {
		r.log.Warn("trusted the new masters of a cluster, and emptied those that may have had old keys", "shard", node.String())
	} else {
		r.log.Warn("emptied a shard that had restarted, been flushed or fallen out of step", "shard", node.String())
	}
	r.metrics.repairs.Inc()
	return true, nil
}
