// Package movequeue reads and writes stoker.moves, which has every move that was accepted and how far it has come.
//
// Whatever starts, reverses or ends a move with phases must run within a control.DB.Change, beside the epoch
// that it publishes. What a move does next is for package core/move to say.
package movequeue

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
)

// selectMoves gives the fields of a move.Record, in their order.
const selectMoves = `
	SELECT m.id, m.request, m.state, m.job, m.carried, m.problem, m.paused, m.steered, m.outcome, j.id IS NULL OR ` + jobs.Warmed + `
	FROM stoker.moves m LEFT JOIN stoker.jobs j ON j.id = m.job `

func list(ctx context.Context, c control.Conn, where string, args ...any) ([]move.Record, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[move.Record], selectMoves+where+` ORDER BY m.id`, args...)
}

// Open returns the moves that have not ended.
func Open(ctx context.Context, c control.Conn) (move.Queue, error) {
	return list(ctx, c, `WHERE m.finished_at IS NULL`)
}

// OpenAnd returns the moves that have not ended and the one with this id, oldest first.
func OpenAnd(ctx context.Context, c control.Conn, id int64) ([]move.Record, error) {
	return list(ctx, c, `WHERE m.finished_at IS NULL OR m.id = $1`, id)
}

// OpenAndLast returns the moves that have not ended and the newest one, oldest first.
func OpenAndLast(ctx context.Context, c control.Conn) ([]move.Record, error) {
	return list(ctx, c, `WHERE m.finished_at IS NULL OR m.id = (SELECT max(id) FROM stoker.moves)`)
}

// NamedOrOpen returns the move with this id or, if the id is 0, the moves that have not ended.
func NamedOrOpen(ctx context.Context, c control.Conn, id int64) ([]move.Record, error) {
	return list(ctx, c, `WHERE m.id = $1 OR $1 = 0 AND m.finished_at IS NULL`, id)
}

// Enqueue puts a request at the end of the queue.
func Enqueue(ctx context.Context, c control.Conn, r move.Request) (move.Record, error) {
	m := move.Record{Request: r, State: move.Queued}
	err := c.QueryRow(ctx, `INSERT INTO stoker.moves (request, state) VALUES ($1::text::jsonb, 'queued') RETURNING id`,
		control.JSON(&r)).Scan(&m.ID)
	return m, err
}

// SetState moves m on, if it is still in the state that it was read in.
func SetState(ctx context.Context, c control.Conn, m move.Record, state move.State, problem string) error {
	_, err := c.Exec(ctx, `
		UPDATE stoker.moves SET state = $3, problem = $4, finished_at = CASE WHEN $5 THEN now() END
		WHERE id = $1 AND state = $2`, m.ID, string(m.State), string(state), problem, state.Ended())
	return err
}

// SetJob gives m its warm-up.
func SetJob(ctx context.Context, c control.Conn, m move.Record, job int64) error {
	_, err := c.Exec(ctx, `UPDATE stoker.moves SET job = $2 WHERE id = $1`, m.ID, job)
	return err
}

// Steer stores whether m is paused, and its request with the rate.
func Steer(ctx context.Context, c control.Conn, m move.Record) error {
	_, err := c.Exec(ctx, `UPDATE stoker.moves SET steered = true, paused = $2, request = $3::text::jsonb WHERE id = $1`,
		m.ID, m.Paused, control.JSON(&m.Request))
	return err
}

// Reverse records that m drains the other way, and will then end in outcome. It ends a pause.
func Reverse(ctx context.Context, c control.Conn, m move.Record, outcome move.State) error {
	_, err := c.Exec(ctx, `UPDATE stoker.moves SET state = 'draining', outcome = $2, paused = false, problem = '' WHERE id = $1`,
		m.ID, string(outcome))
	return err
}

// SetProblem records why m's last step failed, if it is still in the state that it was read in.
func SetProblem(ctx context.Context, db *control.DB, m move.Record, problem string) error {
	_, err := db.Write(ctx, `UPDATE stoker.moves SET problem = $3 WHERE id = $1 AND state = $2`, m.ID, string(m.State), problem)
	return err
}

// AddCarried counts keys that m has copied. That shows it to be working, so its problem goes.
func AddCarried(ctx context.Context, db *control.DB, m move.Record, keys int) error {
	_, err := db.Write(ctx, `UPDATE stoker.moves SET carried = carried + $2, problem = '' WHERE id = $1`, m.ID, keys)
	return err
}

// Durations is how long things are taking, in seconds. Each is 0 if there is no such thing.
type Durations struct {
	OldestOpenMove float64
	LatestWarmup   float64
}

// ReadDurations measures by Postgres's clock.
func ReadDurations(ctx context.Context, c control.Conn) (Durations, error) {
	var d Durations
	err := c.QueryRow(ctx, `
		SELECT (SELECT coalesce(extract(epoch FROM now() - min(created_at)), 0) FROM stoker.moves WHERE finished_at IS NULL)::float8,
			coalesce((SELECT extract(epoch FROM coalesce(finished_at, now()) - started_at)
				FROM stoker.jobs WHERE started_at IS NOT NULL ORDER BY id DESC LIMIT 1), 0)::float8`).
		Scan(&d.OldestOpenMove, &d.LatestWarmup)
	return d, err
}
