package jobs

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

const (
	// ClaimTTL is how long a batch may take before another worker takes it over.
	ClaimTTL   = origin.Timeout + 2*time.Second
	retryAfter = time.Second
	// claimAhead is how long before its turn a batch may be claimed. It covers the
	// round trips, and keeps one worker from booking all the turns.
	claimAhead = 80 * time.Millisecond
)

// Claim is a batch of a job's keys that one worker has taken.
type Claim struct {
	Job, first int64
	Keys       []string
	Wait       time.Duration // before it may start
}

// TakeClaim takes the hottest keys that nobody is working on, from the newest job
// that has any. If it may take none, it returns nil and when to ask again.
func TakeClaim(ctx context.Context, db *control.DB, limits config.Warmup, poll time.Duration) (taken *Claim, again time.Duration, err error) {
	again = poll
	err = WithThrottle(ctx, db, func(c control.Conn, t *throttle.Throttle) error {
		if early := t.Next.Sub(t.Now) - claimAhead; early > 0 {
			again = min(again, early+rand.N(claimAhead/2)) // chance picks the worker
			return nil
		}
		var (
			next       Claim
			rate, size int // size is 0 unless the batch is one that has expired
		)
		err := c.QueryRow(ctx, `
			SELECT j.id, coalesce(j.rate, $1), coalesce(old.first, j.claimed), coalesce(old.size, 0)
			FROM stoker.jobs j LEFT JOIN LATERAL (
				SELECT first, size FROM stoker.claims WHERE job = j.id AND expires_at <= $3 ORDER BY first LIMIT 1) old ON true
			WHERE j.state = 'running' AND NOT j.paused AND (old.first IS NOT NULL OR j.claimed < j.total)
				AND (SELECT count(*) FROM stoker.claims WHERE expires_at > $3) < $2
			ORDER BY j.id DESC LIMIT 1`, limits.Rate, limits.Queries, t.Now).Scan(&next.Job, &rate, &next.first, &size)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		if rate = t.Pace(rate); size == 0 {
			size = throttle.BatchSize(rate)
		}
		if err == nil {
			err = c.QueryRow(ctx, `
				SELECT keys[($2 - first)::int + 1 : ($2 - first)::int + $3] FROM stoker.chunks
				WHERE job = $1 AND first = (SELECT max(first) FROM stoker.chunks WHERE job = $1 AND first <= $2)`, next.Job, next.first, size).Scan(&next.Keys)
		}
		if err != nil {
			return err
		}
		next.Wait, taken = t.Book(len(next.Keys), rate), &next
		_, err = c.Exec(ctx, `
			WITH moved AS (UPDATE stoker.jobs SET claimed = greatest(claimed, $2::bigint + $3::int), touched_at = now() WHERE id = $1)
			INSERT INTO stoker.claims VALUES ($1, $2, $3, $4) ON CONFLICT (job, first) DO UPDATE SET expires_at = $4`,
			next.Job, next.first, len(next.Keys), t.Now.Add(next.Wait+ClaimTTL))
		return err
	})
	return taken, again, err
}

// Finish counts the batch as done, unless another worker has done so.
func (cl *Claim) Finish(ctx context.Context, db *control.DB, stored, failed int, problem string, p throttle.Pressure) error {
	// Under the throttle's lock, since TakeClaim locks the job and the claim too.
	return WithThrottle(ctx, db, func(c control.Conn, th *throttle.Throttle) error {
		th.Slow(p)
		_, err := c.Exec(ctx, `
			WITH gone AS (DELETE FROM stoker.claims WHERE job = $1 AND first = $2 RETURNING size)
			UPDATE stoker.jobs SET done = done + size, stored = stored + $3, failed = failed + $4, touched_at = now(),
				problem = CASE WHEN $5 <> '' OR failed = 0 THEN $5 ELSE problem END,
				state = CASE WHEN done + size = total THEN 'done' ELSE state END,
				finished_at = CASE WHEN done + size = total THEN clock_timestamp() ELSE finished_at END
			FROM gone WHERE id = $1`, cl.Job, cl.first, stored, failed, problem)
		return err
	})
}

// Release gives the batch back, to be tried again after a pause.
func (cl *Claim) Release(ctx context.Context, db *control.DB, problem string, p throttle.Pressure) error {
	return WithThrottle(ctx, db, func(c control.Conn, t *throttle.Throttle) error {
		t.Slow(p)
		_, err := c.Exec(ctx, `
			WITH held AS (UPDATE stoker.claims SET expires_at = $3 WHERE job = $1 AND first = $2 RETURNING job)
			UPDATE stoker.jobs SET problem = $4 FROM held WHERE id = held.job`, cl.Job, cl.first, t.Now.Add(retryAfter), problem)
		return err
	})
}
