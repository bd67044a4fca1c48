package controller

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Action is something that an operator does to a move.
type Action string

// The actions.
const (
	Pause    Action = "pause"
	Resume   Action = "resume"
	Cancel   Action = "cancel"
	Rollback Action = "rollback"
	SetRate  Action = "rate"
)

// Steering is an Action on a move.
type Steering struct {
	Action Action `json:"action"`
	Move   int64  `json:"move,omitempty"` // 0 for the one under way
	Rate   *int   `json:"rate,omitempty"` // for SetRate
}

// Steer changes a move that has not ended. Repeating an action on one move changes nothing.
func (c *Controller) Steer(ctx context.Context, s Steering) (Move, error) {
	if !slices.Contains([]Action{Pause, Resume, Cancel, Rollback, SetRate}, s.Action) {
		return Move{}, move.Refuse("the action %.40q is not one of pause, resume, cancel, rollback, rate", s.Action)
	}
	if (s.Action == SetRate) != (s.Rate != nil) {
		return Move{}, move.Refuse("a rate goes with the action rate, and with no other")
	}
	if err := move.CheckRate(s.Rate); err != nil {
		return Move{}, err
	}
	var m record
	err := c.change(ctx, func(tx control.Conn, state *deployment.State) (err error) {
		if m, err = steered(ctx, tx, s); err != nil || m.State.Ended() {
			return err
		}
		switch s.Action {
		case Pause, Resume:
			m.Paused = s.Action == Pause
		case SetRate:
			m.Request.Rate = s.Rate
		default:
			return abandon(ctx, tx, state, m, s.Action)
		}
		_, err = tx.Exec(ctx, `UPDATE stoker.moves SET steered = true, paused = $2, request = $3::text::jsonb WHERE id = $1`, m.ID, m.Paused, control.JSON(&m.Request))
		if err == nil && m.Job != nil {
			err = warmup.SteerJob(ctx, tx, *m.Job, m.Paused, m.Request.Rate)
		}
		return err
	})
	if err != nil {
		return Move{}, err
	}
	c.log.Info("steered a move", "move", m.ID, "action", s.Action)
	return c.Move(ctx, m.ID)
}

func steered(ctx context.Context, tx control.Conn, s Steering) (record, error) {
	moves, err := control.Collect(ctx, tx, pgx.RowToStructByPos[record], selectMoves+`WHERE m.id = $1 OR $1 = 0 AND m.finished_at IS NULL ORDER BY m.id`, s.Move)
	switch final := s.Action == Cancel || s.Action == Rollback; {
	case err != nil:
		return record{}, err
	case len(moves) == 1 && final && (moves[0].State == Cancelled || moves[0].State == RolledBack):
	case len(moves) == 0 || moves[0].State.Ended():
		return record{}, move.Refuse("no such move is under way: `admin status` lists them. To undo one that has ended, add or remove its shards")
	case len(moves) > 1 && final: // or a repeat would take the next one too
		return record{}, move.Refuse("%d moves are open: name one with --id; `admin status` lists them", len(moves))
	}
	if m, found := current(moves); found && len(moves) > 1 {
		return m, nil
	}
	return moves[0], nil
}

// abandon ends a move that has no phases yet, and turns any other round.
func abandon(ctx context.Context, tx control.Conn, state *deployment.State, m record, action Action) error {
	switch {
	case m.Outcome != "":
		return nil
	case action == Cancel && m.State == Draining:
		return move.Refuse("reads have switched already in move %d (%s): `admin move rollback` switches them back", m.ID, m.Request)
	case action == Rollback && m.Request.Force:
		return move.Refuse("move %d (%s) was forced, and its old server has missed invalidations: add that again with --wipe", m.ID, m.Request)
	}
	if m.Request.Automatic && m.Request.Kind == move.Add { // or it would be tried again
		if err := forget(ctx, tx, m.Request.Inverse()); err != nil {
			return err
		}
	}
	if m.Job != nil {
		if err := warmup.StopJob(ctx, tx, *m.Job); err != nil {
			return err
		}
	}
	if m.State == Queued || !m.Request.Exclusive() {
		return setState(ctx, tx, m, Cancelled, "")
	}

	after, err := tx.Publish(ctx, state.With(move.Reverse(*state.Layout)))
	if err != nil {
		return err
	}
	// The old owners still have their keys, or can copy those that were swept.
	job, outcome := warmup.Job{Epoch: after.Epoch, Rate: m.Request.Rate, State: warmup.Done}, Cancelled
	if state.Phase == topology.Draining {
		if outcome = RolledBack; state.Config.Warmup.Prefill && !state.Config.Warmup.Copy {
			job.State = warmup.Waiting
		}
	}
	kind, ids := move.Events(m.Request.Inverse(), state.Target, after.Target)
	eventIDs, err := announce(ctx, tx, after.Epoch, kind, ids)
	if err == nil {
		_, err = warmup.CreateJob(ctx, tx, job, eventIDs)
	}
	if err == nil {
		_, err = tx.Exec(ctx, `UPDATE stoker.moves SET state = 'draining', outcome = $2, paused = false, problem = '' WHERE id = $1`, m.ID, string(outcome))
	}
	return err
}
