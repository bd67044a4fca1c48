package warmup

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

const (
	// claimTTL is how long a batch may take before another worker takes it over.
	claimTTL   = origin.Timeout + 2*time.Second
	retryAfter = time.Second
	// claimAhead is how long before its turn a batch may be claimed. It covers the
	// round trips, and keeps one worker from booking all the turns.
	claimAhead = 80 * time.Millisecond
)

// claim is a batch of a job's keys that one worker has taken.
type claim struct {
	job, first int64
	keys       []string
	wait       time.Duration // before it may start
}

// takeClaim takes the hottest keys that nobody is working on, from the newest job
// that has any. If it may take none, it returns nil and when to ask again.
func takeClaim(ctx context.Context, db *control.DB, limits config.Warmup) (taken *claim, again time.Duration, err error) {
	again = pollInterval
	err = withThrottle(ctx, db, func(c control.Conn, t *throttle) error {
		if early := t.next.Sub(t.now) - claimAhead; early > 0 {
			again = min(again, early+rand.N(claimAhead/2)) // chance picks the worker
			return nil
		}
		var (
			next       claim
			rate, size int // size is 0 unless the batch is one that has expired
		)
		err := c.QueryRow(ctx, `
			SELECT j.id, coalesce(j.rate, $1), coalesce(old.first, j.claimed), coalesce(old.size, 0)
			FROM stoker.jobs j LEFT JOIN LATERAL (
				SELECT first, size FROM stoker.claims WHERE job = j.id AND expires_at <= $3 ORDER BY first LIMIT 1) old ON true
			WHERE j.state = 'running' AND NOT j.paused AND (old.first IS NOT NULL OR j.claimed < j.total)
				AND (SELECT count(*) FROM stoker.claims WHERE expires_at > $3) < $2
			ORDER BY j.id DESC LIMIT 1`, limits.Rate, limits.Queries, t.now).Scan(&next.job, &rate, &next.first, &size)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		if rate = t.pace(rate); size == 0 {
			size = batchSize(rate)
		}
		if err == nil {
			err = c.QueryRow(ctx, `
				SELECT keys[($2 - first)::int + 1 : ($2 - first)::int + $3] FROM stoker.chunks
				WHERE job = $1 AND first = (SELECT max(first) FROM stoker.chunks WHERE job = $1 AND first <= $2)`, next.job, next.first, size).Scan(&next.keys)
		}
		if err != nil {
			return err
		}
		next.wait, taken = t.book(len(next.keys), rate), &next
		_, err = c.Exec(ctx, `
			WITH moved AS (UPDATE stoker.jobs SET claimed = greatest(claimed, $2::bigint + $3::int), touched_at = now() WHERE id = $1)
			INSERT INTO stoker.claims VALUES ($1, $2, $3, $4) ON CONFLICT (job, first) DO UPDATE SET expires_at = $4`,
			next.job, next.first, len(next.keys), t.now.Add(next.wait+claimTTL))
		return err
	})
	return taken, again, err
}

// finish counts the batch as done, unless another worker has done so.
func (cl *claim) finish(ctx context.Context, db *control.DB, t tally, p pressure) error {
	// Under the throttle's lock, since takeClaim locks the job and the claim too.
	return withThrottle(ctx, db, func(c control.Conn, th *throttle) error {
		th.slow(p)
		_, err := c.Exec(ctx, `
			WITH gone AS (DELETE FROM stoker.claims WHERE job = $1 AND first = $2 RETURNING size)
			UPDATE stoker.jobs SET done = done + size, stored = stored + $3, failed = failed + $4, touched_at = now(),
				problem = CASE WHEN $5 <> '' OR failed = 0 THEN $5 ELSE problem END,
				state = CASE WHEN done + size = total THEN 'done' ELSE state END,
				finished_at = CASE WHEN done + size = total THEN clock_timestamp() ELSE finished_at END
			FROM gone WHERE id = $1`, cl.job, cl.first, t.stored, t.failed, t.problem)
		return err
	})
}

// release gives the batch back, to be tried again after a pause.
func (cl *claim) release(ctx context.Context, db *control.DB, problem string, p pressure) error {
	return withThrottle(ctx, db, func(c control.Conn, t *throttle) error {
		t.slow(p)
		_, err := c.Exec(ctx, `
			WITH held AS (UPDATE stoker.claims SET expires_at = $3 WHERE job = $1 AND first = $2 RETURNING job)
			UPDATE stoker.jobs SET problem = $4 FROM held WHERE id = held.job`, cl.job, cl.first, t.now.Add(retryAfter), problem)
		return err
	})
}
