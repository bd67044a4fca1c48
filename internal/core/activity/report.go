// Package activity describes what a process is doing now: its rates of reads, its hottest keys and the lags
// that it sees. Each process saves such a Report every two seconds (package store/postgres/pulse), and the
// dashboard shows their Sum. Read report.go first.
package activity

import (
	"cmp"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/internal/core/heat"
)

// Report is what one process has done since its last report, or the sum for all.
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

// Empty reports whether r is not worth saving.
func (r Report) Empty() bool {
	return len(r.Lags) == 0 && r.Keys.Empty() && r.Reads == (Rates{}) && r.Audit.Checked == 0
}

// Author says what kind of process a report of one process is from, with what may help to find it.
func (r Report) Author() string {
	reads := r.Reads.L1 + r.Reads.Redis + r.Reads.Shared + r.Reads.Postgres
	switch {
	case reads > 0 || len(r.Keys.Biggest) > 0:
		return fmt.Sprintf("a proxy or an application that makes %.0f reads a second", reads)
	case r.Audit.Checked > 0:
		return "an admin service"
	}
	return "an invalidator"
}

// Audit is what the audits of the running admin services have found since those started.
type Audit struct {
	Checked   int64  `json:"checked"`
	Stale     int64  `json:"stale"`
	LastStale string `json:"last_stale_key,omitempty"`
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
	rate := func(reads uint64) float64 { return float64(reads) / elapsed.Seconds() }
	return Rates{
		L1:       rate(after.L1Hits - before.L1Hits),
		Redis:    rate(after.Hits + after.Copied - before.Hits - before.Copied),
		Shared:   rate(after.Coalesced - before.Coalesced),
		Postgres: rate(after.Misses + after.Uncached - before.Misses - before.Uncached),
	}
}

func (r Rates) plus(s Rates) Rates {
	return Rates{L1: r.L1 + s.L1, Redis: r.Redis + s.Redis, Shared: r.Shared + s.Shared, Postgres: r.Postgres + s.Postgres}
}

func (r Rates) times(factor float64) Rates {
	return Rates{L1: r.L1 * factor, Redis: r.Redis * factor, Shared: r.Shared * factor, Postgres: r.Postgres * factor}
}

// OfClient returns a client's report on the time between two counts of its reads. A client that has read
// nothing reports nothing, not even its lags, so that idle clients cause no writes.
func OfClient(before, after figures.Breakdown, elapsed time.Duration, keys heat.Report, lags map[Tier]float64) Report {
	reads := RatesBetween(figures.Total(before), figures.Total(after), elapsed)
	if reads == (Rates{}) && keys.Empty() {
		return Report{}
	}

	shards := map[string]Rates{}
	for id, count := range after.Shards {
		if figures.Timed(count) > figures.Timed(before.Shards[id]) {
			shards[id] = RatesBetween(before.Shards[id], count, elapsed)
		}
	}
	return Report{Keys: keys, Reads: reads, Shards: shards, Lags: lags}
}

// Sum adds up the reports of several processes, which come oldest first. Of a text, it keeps the latest.
func Sum(reports []Report) Report {
	sum := Report{Shards: map[string]Rates{}, Lags: map[Tier]float64{}}
	var keys []heat.Report
	for _, report := range reports {
		keys = append(keys, report.Keys)
		sum.Reads = sum.Reads.plus(report.Reads)
		for id, rates := range report.Shards {
			sum.Shards[id] = sum.Shards[id].plus(rates)
		}
		for tier, lag := range report.Lags {
			sum.Lags[tier] = max(sum.Lags[tier], lag)
		}

		sum.CDNProblem = cmp.Or(report.CDNProblem, sum.CDNProblem)
		sum.Audit.Checked += report.Audit.Checked
		sum.Audit.Stale += report.Audit.Stale
		sum.Audit.LastStale = cmp.Or(report.Audit.LastStale, sum.Audit.LastStale)
	}
	sum.Keys = heat.Merge(keys)
	return sum
}
