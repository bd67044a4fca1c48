package controller

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// An episode of high memory ends this many points below its threshold, and one
	// of evictions after evictionCalm without any.
	memorySlack  = 5
	evictionCalm = time.Minute
)

var thresholds = []struct {
	percent int
	reason  events.AlertReason
}{{70, events.Memory70}, {85, events.Memory85}}

// episode is what has been said of a shard's memory. It is stored, so that a new leader does not say it again.
type episode struct {
	Shard     string
	Percent   int // the highest threshold that is passed
	Evicted   int64
	EvictedAt time.Time
	RunID     string // of its server when that was last trusted
}

// next returns the episode after a report, and the alerts that begin with it.
func (e episode) next(r trust.Report, now time.Time) (_ episode, alerts []events.AlertReason) {
	used, passed := 0, 0
	if r.MaxMemory > 0 {
		used = int(100 * r.UsedMemory / r.MaxMemory)
	}
	for _, t := range thresholds {
		if used >= t.percent && e.Percent < t.percent {
			alerts = append(alerts, t.reason)
		}
		if used >= t.percent || e.Percent >= t.percent && used >= t.percent-memorySlack {
			passed = t.percent
		}
	}
	if r.Evicted != e.Evicted && r.Evicted > 0 { // the count starts again with the server
		if now.Sub(e.EvictedAt) > evictionCalm {
			alerts = append(alerts, events.Evicting)
		}
		e.EvictedAt = now
	}
	e.Percent, e.Evicted, e.RunID = passed, r.Evicted, r.RunID
	return e, alerts
}

func readEpisodes(ctx context.Context, c control.Conn) (map[string]episode, error) {
	stored, err := control.Collect(ctx, c, pgx.RowToStructByPos[episode], `SELECT shard_id, percent, evicted, evicted_at, run_id FROM stoker.episodes`)
	episodes := map[string]episode{}
	for _, e := range stored {
		episodes[e.Shard] = e
	}
	return episodes, err
}

// alert publishes eviction_alert at the start of each episode.
func (c *Controller) alert(ctx context.Context, state *deployment.State, episodes map[string]episode, reports map[topology.Node]report) error {
	for _, n := range state.Target.Nodes() {
		r := reports[n]
		before, known := episodes[n.ID]
		if !known {
			before = episode{Shard: n.ID, Evicted: r.Evicted, EvictedAt: time.Unix(0, 0)}
		}
		after, alerts := before.next(r.Report, time.Now())
		if !r.Trusted || known && after == before {
			continue
		}
		if err := c.db.Tx(ctx, func(tx control.Conn) error {
			changed, err := tx.Exec(ctx, `
				INSERT INTO stoker.episodes AS e VALUES ($1, $2, $3, $4, $7) ON CONFLICT (shard_id) DO UPDATE
				SET percent = $2, evicted = $3, evicted_at = $4, run_id = $7 WHERE e.percent = $5 AND e.evicted = $6`,
				n.ID, after.Percent, after.Evicted, after.EvictedAt, before.Percent, before.Evicted, after.RunID)
			for i := 0; err == nil && changed == 1 && i < len(alerts); i++ {
				c.log.Warn("a shard is short of memory", "shard", n.ID, "reason", alerts[i])
				_, err = post(ctx, tx, events.Admin{
					Type: events.EvictionAlert, ShardID: n.ID, Epoch: state.Epoch, Reason: alerts[i], UsedMemory: r.UsedMemory, MaxMemory: r.MaxMemory,
				})
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}
