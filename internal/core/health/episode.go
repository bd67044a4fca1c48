package health

import (
	"time"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// memorySlack is how many points below its threshold an episode of high memory ends.
	memorySlack = 5
	// evictionCalm is how long a shard must evict nothing for an episode of evictions to end.
	evictionCalm = time.Minute
)

// thresholds is the percentages of maxmemory that earn an alert, lowest first.
var thresholds = []struct {
	percent int
	reason  events.AlertReason
}{
	{percent: 70, reason: events.Memory70},
	{percent: 85, reason: events.Memory85},
}

// Episode is what has been said of a shard's memory. It is stored, so that a new leader does not say it again.
type Episode struct {
	Shard     string
	Percent   int   // the highest threshold that is passed
	Evicted   int64 // the server's count of evictions
	EvictedAt time.Time
	RunID     string // of its server when that was last trusted
}

// FirstEpisode returns the episode of a shard that has none yet. Its evictions so far earn no alert.
func FirstEpisode(shard string, r trust.Report) Episode {
	return Episode{Shard: shard, Evicted: r.Evicted, EvictedAt: time.Unix(0, 0)}
}

// Next returns the episode after a report, and the alerts that begin with it.
func (e Episode) Next(report trust.Report, now time.Time) (next Episode, alerts []events.AlertReason) {
	next = Episode{Shard: e.Shard, Evicted: report.Evicted, EvictedAt: e.EvictedAt, RunID: report.RunID}

	used := 0
	if report.MaxMemory > 0 {
		used = int(100 * report.UsedMemory / report.MaxMemory)
	}
	for _, t := range thresholds {
		announced := e.Percent >= t.percent
		if used >= t.percent && !announced {
			alerts = append(alerts, t.reason)
		}
		if used >= t.percent || announced && used >= t.percent-memorySlack {
			next.Percent = t.percent
		}
	}

	// The count starts again with the server, so a lower one can mean new evictions too.
	if report.Evicted != e.Evicted && report.Evicted > 0 {
		if now.Sub(e.EvictedAt).Abs() > evictionCalm {
			alerts = append(alerts, events.Evicting)
		}
		next.EvictedAt = now
	}
	return next, alerts
}
