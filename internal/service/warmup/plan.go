package warmup

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/warm"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/throttle"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/jobs"
	"github.com/stokercache/stoker/pkg/ring"
)

const planTimeout = 6 * time.Minute

// rangesOf replays the ring of j's epoch, and the one before, to find what j is to warm.
func rangesOf(ctx context.Context, j jobs.Job, c control.Conn, incarnation string) ([]ring.Range, error) {
	after, err := c.At(ctx, incarnation, j.Epoch)
	if err != nil {
		return nil, err
	}
	if j.Shards != nil {
		return ownedBy(after.Target.Ring, j.Shards), nil
	}
	before, err := c.At(ctx, incarnation, j.Epoch-1)
	if err != nil {
		return nil, err
	}
	var ranges []ring.Range
	for _, m := range topology.Moves(before.Target, after.Target) {
		ranges = append(ranges, m.Range)
	}
	return ranges, nil
}

// ownedBy returns the ranges of some shards, in order.
func ownedBy(r *ring.Ring, ids []string) []ring.Range {
	var ranges []ring.Range
	for _, s := range r.Spans() {
		if slices.Contains(ids, s.Owner) {
			ranges = append(ranges, s.Range)
		}
	}
	return ranges
}

func within(ranges []ring.Range, position uint32) bool {
	i := sort.Search(len(ranges), func(i int) bool { return ranges[i].Last >= position })
	return i < len(ranges) && ranges[i].First <= position
}

// plan lists a waiting job's keys in chunks: those of the hot queries, then the
// recorded ones by score. It does nothing if another worker is at it.
func (w *Worker) plan(ctx context.Context, state *deployment.State, j jobs.Job) error {
	ranges, err := rangesOf(ctx, j, w.db.Conn, state.Incarnation)
	if err != nil {
		return err
	}
	return w.db.LongTx(ctx, planTimeout, func(c control.Conn) error {
		var ours bool
		err := c.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock('stoker.jobs'::regclass::oid::int, ($1::bigint % 2147483647)::int)`, j.ID).Scan(&ours)
		if err == nil && ours {
			err = c.QueryRow(ctx, `SELECT state = 'waiting' FROM stoker.jobs WHERE id = $1`, j.ID).Scan(&ours)
		}
		if err != nil || !ours {
			return err
		}
		total, problem, err := w.listHotQueries(ctx, c, state, j, ranges)
		if err != nil {
			return err
		}
		first, last := hotkeys.Bounds(ranges)
		_, err = c.Exec(ctx, `
			WITH ranked AS (
				SELECT h.key, row_number() OVER (ORDER BY h.score DESC) - 1 AS n,
					power(2, greatest(h.score - max(h.score) OVER (), -60)) AS traffic
				FROM `+hotkeys.InRanges+`
				WHERE NOT EXISTS (SELECT FROM (SELECT unnest(keys) AS key FROM stoker.chunks WHERE job = $3) listed WHERE listed.key = h.key)
			), added AS (
				INSERT INTO stoker.chunks SELECT $3, $4::bigint + min(n), array_agg(key ORDER BY n) FROM ranked GROUP BY n / $5::int
				RETURNING cardinality(keys) AS size
			), counted AS (SELECT $4 + coalesce(sum(size), 0) AS total FROM added
			), needed AS (
				SELECT $4 + count(*) AS keys FROM (
					SELECT sum(traffic) OVER (ORDER BY n) - traffic AS hotter, sum(traffic) OVER () AS whole FROM ranked WHERE $7::int IS NOT NULL
				) t WHERE hotter < whole * $7 / 100)
			UPDATE stoker.jobs SET enough = CASE WHEN $7 IS NOT NULL THEN needed.keys END, total = counted.total,
				problem = $6, started_at = clock_timestamp(), touched_at = clock_timestamp(),
				state = CASE counted.total WHEN 0 THEN 'done' ELSE 'running' END,
				finished_at = CASE counted.total WHEN 0 THEN clock_timestamp() END
			FROM counted, needed WHERE id = $3 AND state = 'waiting'`, first, last, j.ID, total, throttle.MaxBatch, problem, j.SwitchAt)
		if err == nil {
			w.log.Info("listed the keys of a warm-up", "job", j.ID, "epoch", j.Epoch, "ranges", len(ranges))
		}
		return err
	})
}

// listHotQueries stores the keys that the hot queries name in the ranges. A query
// that is at fault is passed over, so that it cannot hold up a move for good.
func (w *Worker) listHotQueries(ctx context.Context, c control.Conn, state *deployment.State, j jobs.Job, ranges []ring.Range) (total int64, problem string, err error) {
	var chunk []string
	store := func() error {
		if len(chunk) == 0 {
			return nil
		}
		_, err := c.Exec(ctx, `INSERT INTO stoker.chunks VALUES ($1, $2, $3)`, j.ID, total, chunk)
		total, chunk = total+int64(len(chunk)), chunk[:0]
		return err
	}
	for _, f := range state.Config.Families.All() {
		if f.Hot == "" || !state.Cacheable(f) || len(ranges) == 0 {
			continue
		}
		err := w.origin.Hot(ctx, f, func(key string) error {
			if within(ranges, state.Target.Ring.Position(key)) {
				if chunk = append(chunk, key); len(chunk) == throttle.MaxBatch {
					return store()
				}
			}
			return nil
		})
		if warm.Permanent(err) {
			problem = fmt.Sprintf("the hot query of family %s failed: %v", f.Name, err)
			w.log.Warn("passing over a hot query", "family", f.Name, "error", err)
		} else if err != nil {
			return 0, "", err
		}
	}
	err = store()
	return total, problem, err
}
