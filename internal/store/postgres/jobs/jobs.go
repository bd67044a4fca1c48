package jobs

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// State is how far a job has come.
type State string

// The states of a job.
const (
	Waiting State = "waiting" // for a worker to list its keys
	Running State = "running"
	Done    State = "done"
)

// Job is one warm-up, which all workers share.
type Job struct {
	ID    int64
	Epoch int64
	// Shards names those whose ranges to warm. If it is nil, the job is for the ranges that moved at Epoch.
	Shards []string
	Rate   *int // nil for the configured one
	// SwitchAt is the percentage of traffic that is warm enough for a move; nil for every key.
	SwitchAt *int
	Paused   bool
	State    State

	Total, Done, Stored, Failed int64
	Problem                     string
	Age, Ran                    time.Duration // since it was made; since it began, until it ended
	Idle                        time.Duration // since a worker last took or ended a batch
}

const selectJobs = `
	SELECT id, epoch, shards, rate, switch_at, paused, state, total, done, stored, failed, problem,
		now() - created_at, coalesce(coalesce(finished_at, now()) - started_at, '0'), coalesce(now() - touched_at, '0')
	FROM stoker.jobs `

// Create stores the Epoch, Shards, Rate, SwitchAt and State of j as the job of some events.
func Create(ctx context.Context, c control.Conn, j Job, eventIDs []string) (id int64, err error) {
	err = c.QueryRow(ctx, `
		INSERT INTO stoker.jobs (epoch, shards, rate, state, event_ids, switch_at) VALUES ($1, $2, $3, $4, coalesce($5::text[], '{}'), $6) RETURNING id`,
		j.Epoch, j.Shards, j.Rate, string(j.State), eventIDs, j.SwitchAt).Scan(&id)
	return id, err
}

// Warmed is an SQL condition: the job j is done, or has finished as many of its hottest keys as it was asked to switch at.
const Warmed = `(j.state = 'done' OR coalesce(coalesce((SELECT min(first) FROM stoker.claims WHERE job = j.id), j.claimed) >= j.enough, false))`

// Steer pauses or resumes a job, and sets its rate. Batches that have been claimed still run.
func Steer(ctx context.Context, c control.Conn, id int64, paused bool, rate *int) error {
	_, err := c.Exec(ctx, `UPDATE stoker.jobs SET paused = $2, rate = $3, touched_at = now() WHERE id = $1`, id, paused, rate)
	return err
}

// Stop ends a job where it is, within a transaction.
func Stop(ctx context.Context, c control.Conn, id int64) error {
	_, err := readThrottle(ctx, c, "FOR UPDATE") // as whoever changes claims does
	if err == nil {
		_, err = c.Exec(ctx, `
			WITH gone AS (DELETE FROM stoker.claims WHERE job = $1)
			UPDATE stoker.jobs SET state = 'done', finished_at = now() WHERE id = $1 AND state <> 'done'`, id)
	}
	return err
}

// ByID returns the jobs with these ids.
func ByID(ctx context.Context, c control.Conn, ids ...int64) ([]Job, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Job], selectJobs+`WHERE id = ANY($1)`, ids)
}

func Unfinished(ctx context.Context, c control.Conn) ([]Job, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Job], selectJobs+`WHERE state <> 'done' ORDER BY id DESC`)
}

// Prune drops the keys of finished jobs, and the jobs themselves once Kafka can no longer repeat their events.
func Prune(ctx context.Context, db *control.DB) error {
	_, err := db.Write(ctx, `
		WITH old AS (DELETE FROM stoker.jobs WHERE state = 'done' AND created_at < now() - interval '30 days')
		DELETE FROM stoker.chunks c USING stoker.jobs j WHERE j.id = c.job AND j.state = 'done'`)
	return err
}
