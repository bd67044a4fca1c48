package jobs

import (
	"context"
	"errors"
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

// Job is one warm-up. Its fields are in the order of the columns of selectJobs.
type Job struct {
	ID    int64
	Epoch int64
	// Shards names those whose ranges to warm. If it is nil, the job is for the ranges that moved at Epoch.
	Shards []string
	// Families is nil unless the job follows their flush. It then fills the side that serves, and not the target.
	Families []string
	Rate     *int // nil for the configured one
	// SwitchAt is the percentage of traffic that is warm enough for a move; nil for every key.
	SwitchAt *int
	Paused   bool
	State    State

	// These count keys. Done has all those of finished batches, whether they were stored, skipped or failed.
	Total, Done, Stored, Failed int64
	Problem                     string

	Age  time.Duration // since it was created
	Ran  time.Duration // from the listing of its keys until its end, or until now
	Idle time.Duration // since a worker last claimed or finished a batch
}

const selectJobs = `
	SELECT id, epoch, shards, families, rate, switch_at, paused, state, total, done, stored, failed, problem,
		now() - created_at, coalesce(coalesce(finished_at, now()) - started_at, '0'), coalesce(now() - touched_at, '0')
	FROM stoker.jobs `

// Warmed is an SQL condition on a job named j: it is done, or has finished enough of its hottest keys
// for its SwitchAt. Batches finish in any order, so only the keys before the first open claim count.
const Warmed = `(j.state = 'done' OR ` +
	`coalesce(coalesce((SELECT min(first) FROM stoker.claims WHERE job = j.id), j.claimed) >= j.enough, false))`

// Create stores the Epoch, Shards, Families, Rate, SwitchAt and State of job, as the job of some events.
func Create(ctx context.Context, c control.Conn, job Job, eventIDs []string) (id int64, err error) {
	err = c.QueryRow(ctx, `
		INSERT INTO stoker.jobs (epoch, shards, rate, state, event_ids, switch_at, families)
		VALUES ($1, $2, $3, $4, coalesce($5::text[], '{}'), $6, $7) RETURNING id`,
		job.Epoch, job.Shards, job.Rate, string(job.State), eventIDs, job.SwitchAt, job.Families).Scan(&id)
	return id, err
}

// Steer pauses or resumes a job, and sets its rate. Batches that have been claimed still run.
func Steer(ctx context.Context, c control.Conn, id int64, paused bool, rate *int) error {
	_, err := c.Exec(ctx, `UPDATE stoker.jobs SET paused = $2, rate = $3, touched_at = now() WHERE id = $1`, id, paused, rate)
	return err
}

// Stop ends a job where it is. It must run in a transaction.
func Stop(ctx context.Context, c control.Conn, id int64) error {
	// Whoever changes claims locks the throttle first.
	if _, err := readThrottle(ctx, c, locked); err != nil {
		return err
	}
	_, err := c.Exec(ctx, `
		WITH gone AS (DELETE FROM stoker.claims WHERE job = $1)
		UPDATE stoker.jobs SET state = 'done', finished_at = now() WHERE id = $1 AND state <> 'done'`, id)
	return err
}

// ByID returns the jobs with these ids.
func ByID(ctx context.Context, c control.Conn, ids ...int64) ([]Job, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Job], selectJobs+`WHERE id = ANY($1)`, ids)
}

// Unfinished returns the jobs that are waiting or running, newest first.
func Unfinished(ctx context.Context, c control.Conn) ([]Job, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[Job], selectJobs+`WHERE state <> 'done' ORDER BY id DESC`)
}

// OfEvent returns the id of the job that was created for an event, if there is one.
func OfEvent(ctx context.Context, c control.Conn, eventID string) (id int64, found bool, err error) {
	return scanID(c.QueryRow(ctx, `SELECT id FROM stoker.jobs WHERE event_ids @> ARRAY[$1::text]`, eventID))
}

// UnfinishedFor returns the id of an unfinished job for just these shards at this epoch, if there is one.
func UnfinishedFor(ctx context.Context, c control.Conn, epoch int64, shards []string) (id int64, found bool, err error) {
	const query = `SELECT id FROM stoker.jobs WHERE state <> 'done' AND epoch = $1 AND shards = $2 AND families IS NULL LIMIT 1`
	return scanID(c.QueryRow(ctx, query, epoch, shards))
}

func scanID(row control.Row) (id int64, found bool, err error) {
	err = row.Scan(&id)
	if errors.Is(err, pgx.ErrNoRows) {
		return 0, false, nil
	}
	return id, err == nil, err
}

// Prune drops the keys of finished jobs, and the jobs themselves once Kafka can no longer repeat their events.
func Prune(ctx context.Context, db *control.DB) error {
	_, err := db.Write(ctx, `
		WITH old AS (DELETE FROM stoker.jobs WHERE state = 'done' AND created_at < now() - interval '30 days')
		DELETE FROM stoker.chunks c USING stoker.jobs j WHERE j.id = c.job AND j.state = 'done'`)
	return err
}
