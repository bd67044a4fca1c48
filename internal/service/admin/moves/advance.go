package moves

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// warmupInterval is how often a warm-up that is under way is looked at.
const warmupInterval = 2 * leader.BusyInterval

// errNotNow says to look at the move again shortly. It is not a failure, and is not recorded.
var errNotNow = errors.New("the move cannot take this step now")

// Advancer is the duty that carries out the moves with phases, one at a time.
// Each step can be repeated, so a new leader simply goes on where the last one stopped.
type Advancer struct {
	*Mover
	switchover move.Switchover
}

// NewAdvancer returns the duty for one spell as leader.
func (mv *Mover) NewAdvancer() *Advancer { return &Advancer{Mover: mv} }

// Step takes the move that has the turn one step further.
func (a *Advancer) Step(ctx context.Context) (time.Duration, error) {
	open, err := movequeue.Open(ctx, a.db.Conn)
	if err != nil {
		return 0, err
	}
	record, step := open.Next()
	if step == move.Idle {
		return leader.PollInterval, nil
	}
	if step == move.AwaitWarmup {
		return warmupInterval, nil
	}

	state, err := a.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	switch step {
	case move.Start:
		err = a.start(ctx, state, record)
	case move.TakeOver:
		err = a.takeOver(ctx, state, record)
	case move.SwitchReads:
		err = a.switchReads(ctx, state, record)
	default:
		err = a.drain(ctx, state, record)
	}
	if err != nil {
		return a.stepFailed(ctx, state, record, err)
	}
	return 0, nil
}

// stepFailed ends a move that is refused at its start. Any other keeps its turn, and shows the error to the operator.
func (a *Advancer) stepFailed(ctx context.Context, state *deployment.State, record move.Record, err error) (time.Duration, error) {
	refusal, refused := errors.AsType[move.Refusal](err)
	switch {
	case errors.Is(err, errNotNow):
		return leader.BusyInterval, nil
	case refused && record.State == move.Queued:
		a.log.Warn("a move cannot start", "move", record.ID, "request", record.Request.String(), "error", refusal)
		return 0, a.ifUnchanged(ctx, state, record, func(tx control.Conn) error {
			return movequeue.SetState(ctx, tx, record, move.Failed, refusal.Error())
		})
	case ctx.Err() != nil:
		return 0, err
	}
	return 0, errors.Join(err, movequeue.SetProblem(ctx, a.db, record, err.Error()))
}

// start empties the servers that join, and publishes the move's first epoch.
func (a *Advancer) start(ctx context.Context, state *deployment.State, record move.Record) error {
	request, target, err := move.Prepare(state, record.Request)
	if err != nil {
		return err
	}
	record.Request = request
	if request.Joins() {
		// The servers were checked when it was queued, which may be long ago.
		if err := rollcall.Probe(ctx, a.fleet, state, state.Target, request); err != nil {
			return err
		}
	}
	joined, err := a.emptyJoiners(ctx, state, request)
	if err != nil {
		return err
	}

	err = a.ifUnchanged(ctx, state, record, func(tx control.Conn) error {
		if move.Needless(request, state.Target, target) {
			return movequeue.SetState(ctx, tx, record, move.Done, "")
		}
		return Launch(ctx, tx, record, state, joined.WithTerms(move.Begin(*state.Layout, target)))
	})
	if err != nil {
		return err
	}
	a.log.Info("started a move", "move", record.ID, "request", request.String())
	return nil
}

// switchReads begins the drain, once invalidations reach in time every shard that gives or takes a range.
func (a *Advancer) switchReads(ctx context.Context, state *deployment.State, record move.Record) error {
	concerned := move.Concerned(state.Layout)
	reports := rollcall.Inspect(ctx, a.fleet, state.Layout, concerned)
	var heartbeats []move.Heartbeat
	for _, n := range concerned {
		report := reports[n]
		heartbeats = append(heartbeats, move.Heartbeat{Node: n, Trusted: report.Trusted, Age: a.states.Age(report.Watermark.Time)})
	}

	readiness, late := a.switchover.Check(heartbeats, state.Config.MaxStaleness, time.Now())
	switch {
	case readiness == move.Ready:
		return a.publishPhase(ctx, state, record, move.Switch(*state.Layout), move.Draining, "")
	case readiness == move.Settling:
		return errNotNow
	case reports[late].Err != nil:
		return reports[late].Err
	}
	// The operator reads this after the word "waiting".
	return fmt.Errorf("for a heartbeat on shard %s that is within max_staleness: are Kafka and an invalidator running?", late.ID)
}

// publishPhase publishes the next layout of the move under way, and gives the move its next state.
func (a *Advancer) publishPhase(
	ctx context.Context, state *deployment.State, record move.Record, next topology.Layout, to move.State, problem string,
) error {
	err := a.ifUnchanged(ctx, state, record, func(tx control.Conn) error {
		if _, err := tx.Publish(ctx, state.With(next)); err != nil {
			return err
		}
		return movequeue.SetState(ctx, tx, record, to, problem)
	})
	if err != nil {
		return err
	}
	a.log.Info("a move has advanced", "move", record.ID, "state", to, "epoch", state.Epoch+1)
	return nil
}

// ifUnchanged runs do in a Change, provided that the epoch is still state's and the move still has the turn.
// That keeps a former leader, or a step that an operator has overtaken, from doing harm.
func (a *Advancer) ifUnchanged(ctx context.Context, state *deployment.State, record move.Record, do func(control.Conn) error) error {
	return a.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		open, err := movequeue.Open(ctx, tx)
		if err != nil {
			return err
		}
		if !open.Unchanged(record) || !latest.Same(state) {
			return errNotNow
		}
		return do(tx)
	})
}

// FinishWarmups is the duty that ends the moves with no phases: forced ones, and plain warm-ups.
func (mv *Mover) FinishWarmups(ctx context.Context) (time.Duration, error) {
	open, err := movequeue.Open(ctx, mv.db.Conn)
	if err != nil {
		return 0, err
	}
	pause := leader.PollInterval
	var failures []error
	for _, record := range open.OnlyWarming() {
		if !record.Warmed {
			pause = warmupInterval
			continue
		}
		err := mv.db.Tx(ctx, func(tx control.Conn) error { return movequeue.SetState(ctx, tx, record, move.Done, "") })
		failures = append(failures, err)
	}
	return pause, errors.Join(failures...)
}
