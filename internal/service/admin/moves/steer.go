package moves

import (
	"context"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// Steer changes a move that has not ended. Repeating an action on one move changes nothing.
func (mv *Mover) Steer(ctx context.Context, steering move.Steering) (Move, error) {
	if err := steering.Check(); err != nil {
		return Move{}, err
	}

	var record move.Record
	err := mv.changer.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		candidates, err := movequeue.NamedOrOpen(ctx, tx, steering.Move)
		if err != nil {
			return err
		}
		record, err = steering.Choose(candidates)
		if err != nil || record.State.Ended() {
			return err
		}
		if steering.Action.Abandons() {
			return abandon(ctx, tx, state, record, steering.Action)
		}
		return storeSteering(ctx, tx, steering.Adjust(record))
	})
	if err != nil {
		return Move{}, err
	}
	mv.log.Info("steered a move", "move", record.ID, "action", steering.Action)
	return mv.Move(ctx, record.ID)
}

// storeSteering gives a pause or a rate to the move, for its drain, and to its job, for the workers.
func storeSteering(ctx context.Context, tx control.Conn, record move.Record) error {
	if err := movequeue.Steer(ctx, tx, record); err != nil {
		return err
	}
	if record.Job == nil {
		return nil
	}
	return jobs.Steer(ctx, tx, *record.Job, record.Paused, record.Request.Rate)
}

// abandon ends a move that has no phases yet, and reverses any other.
func abandon(ctx context.Context, tx control.Conn, state *deployment.State, record move.Record, action move.Action) error {
	plan, err := move.Abandon(state, record, action)
	if err != nil || plan.Repeated {
		return err
	}
	if plan.ForgetExile {
		if err := exiles.Forget(ctx, tx, record.Request.Inverse()); err != nil {
			return err
		}
	}
	if record.Job != nil {
		if err := jobs.Stop(ctx, tx, *record.Job); err != nil {
			return err
		}
	}
	if plan.Reversal == nil {
		return movequeue.SetState(ctx, tx, record, plan.Outcome, "")
	}

	after, err := tx.Publish(ctx, state.With(*plan.Reversal))
	if err != nil {
		return err
	}
	if _, err := orderWarmup(ctx, tx, after.Epoch, plan.Warmup); err != nil {
		return err
	}
	return movequeue.Reverse(ctx, tx, record, plan.Outcome)
}
