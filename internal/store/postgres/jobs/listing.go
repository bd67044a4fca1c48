package jobs

import (
	"context"

	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/pkg/ring"
)

// chunkKeys is the most keys in a row of stoker.chunks. A batch never spans two chunks.
const chunkKeys = throttle.MaxBatch

// Listing writes the keys of a waiting job, hottest first, within one transaction.
type Listing struct {
	conn    control.Conn
	job     Job
	written int64    // how many keys are in chunks
	chunk   []string // the keys that are not yet
}

// BeginListing locks a job for the rest of the transaction c. It returns nil if another
// worker is listing the job's keys, or if the job is no longer waiting.
func BeginListing(ctx context.Context, c control.Conn, job Job) (*Listing, error) {
	const tryLock = `SELECT pg_try_advisory_xact_lock('stoker.jobs'::regclass::oid::int, ($1::bigint % 2147483647)::int)`
	var ours bool
	if err := c.QueryRow(ctx, tryLock, job.ID).Scan(&ours); err != nil || !ours {
		return nil, err
	}

	// This is a statement of its own, so that it sees what the lock's last owner committed.
	var waiting bool
	err := c.QueryRow(ctx, `SELECT state = 'waiting' FROM stoker.jobs WHERE id = $1`, job.ID).Scan(&waiting)
	if err != nil || !waiting {
		return nil, err
	}
	return &Listing{conn: c, job: job}, nil
}

// Add lists key behind those that were added before.
func (l *Listing) Add(ctx context.Context, key string) error {
	l.chunk = append(l.chunk, key)
	if len(l.chunk) < chunkKeys {
		return nil
	}
	return l.writeChunk(ctx)
}

func (l *Listing) writeChunk(ctx context.Context) error {
	if len(l.chunk) == 0 {
		return nil
	}
	_, err := l.conn.Exec(ctx, `INSERT INTO stoker.chunks VALUES ($1, $2, $3)`, l.job.ID, l.written, l.chunk)
	l.written += int64(len(l.chunk))
	l.chunk = l.chunk[:0]
	return err
}

// Finish lists the recorded hot keys that lie in ranges behind the keys that were added, and starts the job.
// Unless prefixes is nil, it takes only keys that begin with one. A job with no keys is done at once. The problem, which may be empty, is shown with the job.
func (l *Listing) Finish(ctx context.Context, ranges []ring.Range, prefixes []string, problem string) error {
	if err := l.writeChunk(ctx); err != nil {
		return err
	}
	first, last := hotkeys.Bounds(ranges)
	_, err := l.conn.Exec(ctx, listRecordedKeys, first, last, l.job.ID, l.written, chunkKeys, problem, l.job.SwitchAt, prefixes)
	return err
}

// listRecordedKeys takes the ranges ($1, $2), the job ($3), the number of keys that it has already ($4),
// the size of a chunk ($5), the problem ($6), the percentage to switch at ($7) and the prefixes ($8). Its steps are:
//
//   - ranked orders the recorded keys that are not listed yet. A score is the logarithm of a key's traffic.
//   - added writes them as chunks, and counted gives the job's total.
//   - needed counts the hottest keys that make up the percentage of the traffic, with all that were listed before.
const listRecordedKeys = `
	WITH ranked AS (
		SELECT h.key, row_number() OVER (ORDER BY h.score DESC) - 1 AS n,
			power(2, greatest(h.score - max(h.score) OVER (), -60)) AS traffic
		FROM ` + hotkeys.InRanges + `
		WHERE ($8::text[] IS NULL OR h.key ^@ ANY ($8)) AND NOT EXISTS (
			SELECT FROM (SELECT unnest(keys) AS key FROM stoker.chunks WHERE job = $3) listed WHERE listed.key = h.key)
	), added AS (
		INSERT INTO stoker.chunks SELECT $3, $4::bigint + min(n), array_agg(key ORDER BY n) FROM ranked GROUP BY n / $5::int
		RETURNING cardinality(keys) AS size
	), counted AS (
		SELECT $4 + coalesce(sum(size), 0) AS total FROM added
	), needed AS (
		SELECT $4 + count(*) AS keys FROM (
			SELECT sum(traffic) OVER (ORDER BY n) - traffic AS hotter, sum(traffic) OVER () AS whole
			FROM ranked WHERE $7::int IS NOT NULL
		) t WHERE hotter < whole * $7 / 100)
	UPDATE stoker.jobs SET enough = CASE WHEN $7 IS NOT NULL THEN needed.keys END, total = counted.total,
		problem = $6, started_at = clock_timestamp(), touched_at = clock_timestamp(),
		state = CASE counted.total WHEN 0 THEN 'done' ELSE 'running' END,
		finished_at = CASE counted.total WHEN 0 THEN clock_timestamp() END
	FROM counted, needed WHERE id = $3 AND state = 'waiting'`
