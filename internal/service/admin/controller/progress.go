package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// ErrNoMove is the error for an unknown id.
var ErrNoMove = errors.New("there is no such move")

// Move is a request and how far it has come.
type Move struct {
	ID int64 `json:"id"`
	move.Request
	State  MoveState `json:"state"`
	Paused bool      `json:"paused"`
	// Reversed is set once it has been cancelled or rolled back, and drains the other way.
	Reversed bool `json:"reversed"`
	// RateLimit is the keys a second that it may use at most; 0 for no limit.
	RateLimit int `json:"rate_limit"`

	KeysTotal   int64 `json:"keys_total"`
	KeysDone    int64 `json:"keys_done"`
	KeysStored  int64 `json:"keys_stored"`
	KeysFailed  int64 `json:"keys_failed"`
	KeysCarried int64 `json:"keys_carried"`

	WarmupSeconds float64 `json:"warmup_seconds"`
	KeysPerSecond float64 `json:"keys_per_second"` // measured
	SecondsLeft   float64 `json:"seconds_left"`    // of the warm-up; 0 if not known

	// Waiting says what a move that has not ended is held up by, and what it needs.
	Waiting string `json:"waiting,omitempty"`
	// Problem says why the move failed, or why some of its keys did.
	Problem string `json:"problem,omitempty"`
}

// Move returns one move.
func (c *Controller) Move(ctx context.Context, id int64) (Move, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return Move{}, err
	}
	moves, err := c.describeMoves(ctx, state, `WHERE m.finished_at IS NULL OR m.id = $1`, id)
	if i := slices.IndexFunc(moves, func(m Move) bool { return m.ID == id }); i >= 0 {
		return moves[i], nil
	}
	if err == nil {
		err = ErrNoMove
	}
	return Move{}, err
}

// describeMoves returns the moves that where selects, which must include all open ones.
func (c *Controller) describeMoves(ctx context.Context, state *deployment.State, where string, args ...any) ([]Move, error) {
	records, err := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[record], selectMoves+where+` ORDER BY m.id`, args...)
	if err != nil {
		return nil, err
	}
	var ids []int64
	for _, r := range records {
		if r.Job != nil {
			ids = append(ids, *r.Job)
		}
	}
	jobs, err := warmup.Jobs(ctx, c.db.Conn, ids...)
	if err != nil {
		return nil, err
	}
	share, reason, err := warmup.Slowdown(ctx, c.db.Conn)
	if err != nil {
		return nil, err
	}
	turn, _ := current(slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r.State.Ended() }))
	moves := []Move{}
	for _, r := range records {
		var job warmup.Job
		if i := slices.IndexFunc(jobs, func(j warmup.Job) bool { return r.Job != nil && j.ID == *r.Job }); i >= 0 {
			job = jobs[i]
		}
		m := describe(state, r, job, turn)
		if m.Waiting == "" && reason != "" && (m.State == Warming || m.State == Draining) {
			m.Waiting = fmt.Sprintf("slowed to %.0f%% of its rate: %s", 100*share, reason)
		}
		moves = append(moves, m)
	}
	return moves, nil
}

func describe(state *deployment.State, r record, job warmup.Job, turn record) Move {
	m := Move{
		ID: r.ID, Request: r.Request, State: r.State, KeysCarried: r.Carried,
		Paused: r.Paused && !r.State.Ended(), Reversed: r.Outcome != "", RateLimit: rateOf(state, r.Request),
		KeysTotal: job.Total, KeysDone: job.Done, KeysStored: job.Stored, KeysFailed: job.Failed, WarmupSeconds: job.Ran.Seconds(),
	}
	if job.Done > 0 && job.Ran > 0 {
		m.KeysPerSecond = float64(job.Done) / job.Ran.Seconds()
	}
	if job.State == warmup.Running && job.Done > 0 && (m.RateLimit > 0 || !r.Steered) {
		// Pauses and changes of rate make the average a poor guide.
		pace := m.KeysPerSecond
		if m.RateLimit > 0 && (r.Steered || pace > float64(m.RateLimit)) {
			pace = float64(m.RateLimit)
		}
		m.SecondsLeft = float64(job.Total-job.Done) / pace
	}
	warming := r.State == Warming && job.State != warmup.Done
	switch {
	case r.State.Ended():
		m.Problem = cmp.Or(r.Problem, job.Problem)
	case r.Paused:
		m.Waiting = "for `admin move resume`"
	case r.State == Queued && turn.ID != r.ID:
		m.Waiting = fmt.Sprintf("for move %d (%s) to end", turn.ID, turn.Request)
	case r.Problem != "":
		m.Waiting = r.Problem
	case warming && job.State == warmup.Waiting && job.Age > 5*time.Second:
		m.Waiting = "for a warm-up worker to list the hot keys: is one running?"
	case warming && job.Problem != "":
		m.Waiting = job.Problem
	case warming && job.Idle > 5*time.Second:
		m.Waiting = "for a warm-up worker to take the next batch: is one running?"
	}
	return m
}
