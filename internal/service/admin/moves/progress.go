package moves

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// ErrNoMove is the error for an unknown id.
var ErrNoMove = errors.New("there is no such move")

// Move is a request and how far it has come.
type Move struct {
	ID int64 `json:"id"`
	move.Request
	State  move.State `json:"state"`
	Paused bool       `json:"paused"`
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

// Move returns one move, or ErrNoMove.
func (mv *Mover) Move(ctx context.Context, id int64) (Move, error) {
	state, err := mv.states.Refresh(ctx)
	if err != nil {
		return Move{}, err
	}
	records, err := movequeue.OpenAnd(ctx, mv.db.Conn, id)
	if err != nil {
		return Move{}, err
	}
	described, err := describeAll(ctx, mv.db.Conn, state, records)
	if err != nil {
		return Move{}, err
	}
	for _, m := range described {
		if m.ID == id {
			return m, nil
		}
	}
	return Move{}, ErrNoMove
}

// Recent returns the moves that have not ended, and the last one in any case.
func Recent(ctx context.Context, c control.Conn, state *deployment.State) ([]Move, error) {
	records, err := movequeue.OpenAndLast(ctx, c)
	if err != nil {
		return nil, err
	}
	return describeAll(ctx, c, state, records)
}

// describeAll needs every open move among the records, to tell whose turn it is.
func describeAll(ctx context.Context, conn control.Conn, state *deployment.State, records []move.Record) ([]Move, error) {
	var (
		open   move.Queue
		jobIDs []int64
	)
	for _, r := range records {
		if !r.State.Ended() {
			open = append(open, r)
		}
		if r.Job != nil {
			jobIDs = append(jobIDs, *r.Job)
		}
	}
	warmups, err := jobs.ByID(ctx, conn, jobIDs...)
	if err != nil {
		return nil, err
	}
	share, slowedBy, err := jobs.Slowdown(ctx, conn)
	if err != nil {
		return nil, err
	}

	turn, _ := open.Current()
	described := []Move{}
	for _, r := range records {
		m := describe(state.Config, r, jobOf(r, warmups), turn)
		underWay := m.State == move.Warming || m.State == move.Draining
		if underWay && m.Waiting == "" && slowedBy != "" {
			m.Waiting = fmt.Sprintf("slowed to %.0f%% of its rate: %s", 100*share, slowedBy)
		}
		described = append(described, m)
	}
	return described, nil
}

// jobOf returns the zero Job for a move that has none.
func jobOf(r move.Record, warmups []jobs.Job) jobs.Job {
	for _, job := range warmups {
		if r.Job != nil && job.ID == *r.Job {
			return job
		}
	}
	return jobs.Job{}
}

func describe(settings *config.Config, record move.Record, job jobs.Job, turn move.Record) Move {
	progress := move.Progress{
		Unlisted:  job.State == jobs.Waiting,
		Running:   job.State == jobs.Running,
		Finished:  job.State == jobs.Done,
		KeysTotal: job.Total,
		KeysDone:  job.Done,
		Problem:   job.Problem,
		Age:       job.Age,
		Ran:       job.Ran,
		Idle:      job.Idle,
	}
	rateLimit := record.Request.RateLimit(settings)
	described := Move{
		ID:            record.ID,
		Request:       record.Request,
		State:         record.State,
		Paused:        record.Paused && !record.State.Ended(),
		Reversed:      record.Reversed(),
		RateLimit:     rateLimit,
		KeysTotal:     job.Total,
		KeysDone:      job.Done,
		KeysStored:    job.Stored,
		KeysFailed:    job.Failed,
		KeysCarried:   record.Carried,
		WarmupSeconds: job.Ran.Seconds(),
		KeysPerSecond: progress.KeysPerSecond(),
		SecondsLeft:   record.SecondsLeft(progress, rateLimit),
		Waiting:       record.WaitsFor(progress, turn),
	}
	if record.State.Ended() {
		described.Problem = cmp.Or(record.Problem, job.Problem)
	}
	return described
}
