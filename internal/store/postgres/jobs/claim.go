package jobs

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Everything in this file must run within WithThrottle. That keeps two workers from claiming one batch,
// and from deadlocking over the rows of a job and its claim, which claiming and ending a batch both lock.

// Unclaimed is the place in a job's keys at which the next batch begins.
type Unclaimed struct {
	Job   int64
	First int64
	Rate  int // the job's own, or else the configured one
	// FollowsFlush says that the job has Families.
	FollowsFlush bool
	// ExpiredSize is the size of the expired claim that begins here, which must be taken over whole. It is 0 if there is none.
	ExpiredSize int
}

// NextUnclaimed finds the hottest keys that nobody is working on, in the newest job that has any.
// It finds none while the fleet has as many live claims as limits allows queries.
func NextUnclaimed(ctx context.Context, c control.Conn, limits config.Warmup, now time.Time) (Unclaimed, bool, error) {
	var next Unclaimed
	err := c.QueryRow(ctx, `
		SELECT j.id, coalesce(j.rate, $1), coalesce(old.first, j.claimed), coalesce(old.size, 0), j.families IS NOT NULL
		FROM stoker.jobs j LEFT JOIN LATERAL (
			SELECT first, size FROM stoker.claims WHERE job = j.id AND (expires_at <= $3 OR expires_at > $4) ORDER BY first LIMIT 1) old ON true
		WHERE j.state = 'running' AND NOT j.paused AND (old.first IS NOT NULL OR j.claimed < j.total)
			AND (SELECT count(*) FROM stoker.claims WHERE expires_at > $3 AND expires_at <= $4) < $2
		ORDER BY j.id DESC LIMIT 1`,
		limits.Rate, limits.Queries, now, now.Add(throttle.Horizon)).
		Scan(&next.Job, &next.Rate, &next.First, &next.ExpiredSize, &next.FollowsFlush)
	if errors.Is(err, pgx.ErrNoRows) {
		return Unclaimed{}, false, nil
	}
	return next, err == nil, err
}

// Batch is a run of a job's keys, which one worker at a time works on.
type Batch struct {
	Job   int64
	First int64 // how many of the job's keys come before it
	Keys  []string
}

// Read returns the batch that begins at u. It has size keys, or fewer if their chunk ends first.
func (u Unclaimed) Read(ctx context.Context, c control.Conn, size int) (Batch, error) {
	batch := Batch{Job: u.Job, First: u.First}
	err := c.QueryRow(ctx, `
		SELECT keys[($2 - first)::int + 1 : ($2 - first)::int + $3] FROM stoker.chunks
		WHERE job = $1 AND first = (SELECT max(first) FROM stoker.chunks WHERE job = $1 AND first <= $2)`,
		u.Job, u.First, size).Scan(&batch.Keys)
	return batch, err
}

// Claim keeps other workers from the batch until a time.
func (b Batch) Claim(ctx context.Context, c control.Conn, until time.Time) error {
	_, err := c.Exec(ctx, `
		WITH moved AS (UPDATE stoker.jobs SET claimed = greatest(claimed, $2::bigint + $3::int), touched_at = now() WHERE id = $1)
		INSERT INTO stoker.claims VALUES ($1, $2, $3, $4) ON CONFLICT (job, first) DO UPDATE SET expires_at = $4`,
		b.Job, b.First, len(b.Keys), until)
	return err
}

// Finish counts the batch as done, unless another worker has done so. The last batch ends the job.
// A batch with no problem takes the job's problem away, unless keys of the job have failed.
func (b Batch) Finish(ctx context.Context, c control.Conn, tally warming.Tally) error {
	_, err := c.Exec(ctx, `
		WITH gone AS (DELETE FROM stoker.claims WHERE job = $1 AND first = $2 RETURNING size)
		UPDATE stoker.jobs SET done = done + size, stored = stored + $3, failed = failed + $4, touched_at = now(),
			problem = CASE WHEN $5 <> '' OR failed = 0 THEN $5 ELSE problem END,
			state = CASE WHEN done + size = total THEN 'done' ELSE state END,
			finished_at = CASE WHEN done + size = total THEN clock_timestamp() ELSE finished_at END
		FROM gone WHERE id = $1`,
		b.Job, b.First, tally.Stored, tally.Failed, tally.Problem)
	return err
}

// Release gives the batch back, for any worker to claim from retryAt on, and shows the problem with the job.
func (b Batch) Release(ctx context.Context, c control.Conn, retryAt time.Time, problem string) error {
	_, err := c.Exec(ctx, `
		WITH released AS (UPDATE stoker.claims SET expires_at = $3 WHERE job = $1 AND first = $2 RETURNING job)
		UPDATE stoker.jobs SET problem = $4 FROM released WHERE id = released.job`,
		b.Job, b.First, retryAt, problem)
	return err
}
