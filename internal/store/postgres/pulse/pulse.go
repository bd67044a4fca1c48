// Package pulse gathers what every process is doing now, through Postgres, so that the dashboard needs no metrics server.
package pulse

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Interval is how often a process that has something to say reports.
const Interval = 2 * time.Second

// Report is one process's last Interval, or the sum of all.
type Report struct {
	Keys   heat.Report      `json:"keys"`
	Reads  Rates            `json:"reads"`
	Shards map[string]Rates `json:"shards"`
	// Lags has the longest time, in seconds, from a commit to each tier.
	Lags  map[Tier]float64 `json:"lag_seconds"`
	Audit Audit            `json:"audit"`
	// CDNProblem says why purges are failing.
	CDNProblem string `json:"cdn_problem,omitempty"`
}

// Rates is reads a second, by where they were answered.
type Rates struct {
	L1       float64 `json:"l1"`
	Redis    float64 `json:"redis"`
	Shared   float64 `json:"shared"` // by another caller's load
	Postgres float64 `json:"postgres"`
}

// RatesBetween returns the rates between two counts.
func RatesBetween(before, after figures.Reads, elapsed time.Duration) Rates {
	rate := func(n uint64) float64 { return float64(n) / elapsed.Seconds() }
	return Rates{
		rate(after.L1Hits - before.L1Hits), rate(after.Hits + after.Copied - before.Hits - before.Copied),
		rate(after.Coalesced - before.Coalesced), rate(after.Misses + after.Uncached - before.Misses - before.Uncached),
	}
}

func (r Rates) plus(s Rates) Rates {
	return Rates{r.L1 + s.L1, r.Redis + s.Redis, r.Shared + s.Shared, r.Postgres + s.Postgres}
}

// Audit is what the audits of the running admin services have found since those started.
type Audit struct {
	Checked   int64  `json:"checked"`
	Stale     int64  `json:"stale"`
	LastStale string `json:"last_stale_key,omitempty"`
}

// Gather adds up the reports of the processes that are running, and passes over any that it cannot read.
func Gather(ctx context.Context, c control.Conn) (Report, error) {
	bodies, err := control.Collect(ctx, c, pgx.RowTo[[]byte], `SELECT body::text FROM stoker.reports WHERE at BETWEEN now() - interval '5 s' AND now() + interval '5 s' ORDER BY at LIMIT 10000`)
	sum := Report{Shards: map[string]Rates{}, Lags: map[Tier]float64{}}
	var keys []heat.Report
	for _, body := range bodies {
		var r Report
		if json.Unmarshal(body, &r) != nil {
			continue
		}
		keys, sum.Reads = append(keys, r.Keys), sum.Reads.plus(r.Reads)
		for id, rates := range r.Shards {
			sum.Shards[id] = sum.Shards[id].plus(rates)
		}
		for tier, lag := range r.Lags {
			sum.Lags[tier] = max(sum.Lags[tier], lag)
		}
		sum.CDNProblem = cmp.Or(r.CDNProblem, sum.CDNProblem)
		sum.Audit = Audit{sum.Audit.Checked + r.Audit.Checked, sum.Audit.Stale + r.Audit.Stale, cmp.Or(r.Audit.LastStale, sum.Audit.LastStale)}
	}
	sum.Keys = heat.Merge(keys)
	return sum, err
}
