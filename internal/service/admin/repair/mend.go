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
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/flushlog"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/redis/repairs"
)

// catchUpTime is how long a shard's reads may go to Postgres before emptying it is the lesser harm.
const catchUpTime = 20 * time.Second

// repair brings back a shard that may have missed clears: by replaying them if it can, and
// otherwise by removing the keys that may be old. It then has it warmed.
func (r *Repairer) repair(ctx context.Context, server health.Survivor) error {
	node := server.Want.Node
	mended, err := r.mend(ctx, server)
	if err != nil || !mended {
		return err
	}
	if err := hotkeys.Restore(ctx, r.db); err != nil {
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
func (r *Repairer) mend(ctx context.Context, server health.Survivor) (mended bool, _ error) {
	state := r.states.Current()
	node := server.Want.Node
	remedy := health.FirstRemedy(state, server)
	if remedy == health.CatchUp {
		result := r.catchUp(ctx, state, server)
		remedy = result.Next(health.LastRemedy(state, server))
		if remedy == health.Leave || ctx.Err() != nil {
			return false, result.Err
		}
		if remedy != health.Mended {
			r.log.Warn("a shard cannot catch up", "shard", node.String(), "error", result.Err)
		}
	}

	switch remedy {
	case health.Readopt:
		return r.readopt(ctx, server)
	case health.Empty:
		return r.empty(ctx, node, server.Report)
	default:
		r.log.Warn("a shard has caught up after a failover or a restart, and keeps its keys", "shard", node.String())
		r.metrics.catchUps.Inc()
		return true, nil
	}
}

// catchUp replays from Kafka the clears that a promoted or restarted server has missed.
func (r *Repairer) catchUp(ctx context.Context, state *deployment.State, server health.Survivor) health.CatchUpResult {
	node := server.Want.Node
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
		Missed: func(ctx context.Context, found trust.Report, forget func([]string) error) (func(string) bool, error) {
			flushed, err := r.replayMissed(ctx, state, node, found.Barriers, forget)
			if err != nil {
				return nil, err
			}
			history, err := admindb.Since(ctx, r.db.Conn, found.Epoch, state)
			if err != nil {
				return nil, err
			}
			server.Report.Report = found
			return either(flushed, history.Unsure(server)), nil
		},
	}
	result.CaughtUp, result.Err = r.fleet.CatchUp(ctx, state.Layout, node, replay)
	_, broken := errors.AsType[net.Error](result.Err)
	result.Unreached = broken && !begun
	return result
}

// either joins two tests, of which nil matches nothing.
func either(first, second func(string) bool) func(string) bool {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	return func(key string) bool { return first(key) || second(key) }
}

// readopt trusts a server again with its plain keys, or with all keys if only its marker was lost.
func (r *Repairer) readopt(ctx context.Context, server health.Survivor) (mended bool, _ error) {
	node := server.Want.Node
	state, err := r.states.Refresh(ctx)
	if err != nil || !state.Has(node) {
		return false, err
	}

	// The keys are chosen after the new term, by the families and the flushes as they are then.
	var lose func(string) bool
	mended, err = r.fleet.Readopt(ctx, state.Layout, node, func(ctx context.Context, found trust.Report) (*topology.Layout, func(string) bool, error) {
		layout, err := r.newTerm(ctx, state, node, nil)
		if err != nil {
			return nil, nil, err
		}
		server.Report.Report = found
		lose, err = r.unbelieved(ctx, r.states.Current(), server)
		return layout, lose, err
	})
	switch {
	case !mended:
		return false, err
	case lose == nil:
		r.log.Warn("wrote a shard's lost marker again, and it keeps its keys", "shard", node.String())
		r.metrics.catchUps.Inc()
	default:
		r.log.Warn("removed the families' keys from a server, which keeps its plain keys", "shard", node.String())
		r.metrics.repairs.Inc()
	}
	return true, nil
}

// unbelieved returns a test for the keys that a server must lose if it is readopted, or nil for none.
func (r *Repairer) unbelieved(ctx context.Context, state *deployment.State, server health.Survivor) (func(string) bool, error) {
	flushTries, err := flushlog.Tries(ctx, r.db.Conn)
	if err != nil || server.OnlyLostMarker(state, flushTries) {
		return nil, err
	}
	everything := func(string) bool { return true }

	// The plain keys of an imported pool are twemproxy's until the takeover.
	plain := server.PlainKeys(state.Config)
	if plain == health.Whole || state.AwaitsTakeover {
		return func(key string) bool { return !state.IsPlain(key) }, nil
	}
	if plain == health.Lost {
		return everything, nil
	}
	history, err := admindb.Since(ctx, r.db.Conn, server.Epoch, state)
	if errors.Is(err, admindb.ErrTooLongAgo) {
		return everything, nil
	}
	return func(key string) bool { return !history.AlwaysPlain(key) || !history.AlwaysOn(server.Want.Node, key) }, err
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
