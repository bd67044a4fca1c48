package leader

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

// gauges is the leader's metrics that come from Postgres.
type gauges struct {
	walRetained prometheus.Gauge
	moveAge     prometheus.Gauge
	warmupTime  prometheus.Gauge
	shardsOut   prometheus.Gauge
	obstacle    *prometheus.GaugeVec
	reads       *prometheus.GaugeVec
}

func newGauges(metrics prometheus.Registerer) gauges {
	auto := promauto.With(metrics)
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	return gauges{
		walRetained: gauge("stoker_slot_wal_held_bytes", "WAL that the replication slot keeps on disk."),
		moveAge:     gauge("stoker_move_age_seconds", "The age of the oldest move that has not ended."),
		warmupTime:  gauge("stoker_warmup_seconds", "How long the latest warm-up ran, or has run."),
		shardsOut:   gauge("stoker_shards_out", "Shards that were forced out and have not rejoined."),
		obstacle: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "stoker_slot_obstacle",
			Help: "1 for the oldest write transaction, while there is no slot or it retains half of max_wal_held. A prepared one has pid 0.",
		}, []string{"pid"}),
		reads: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "stoker_fleet_reads_per_second",
			Help: "Reads of all clients and proxies as they report them, by where the value came from.",
		}, []string{"source"}),
	}
}

// Measure sets the gauges of moves, exiles and reads.
func (u *Upkeep) Measure(ctx context.Context) (time.Duration, error) {
	durations, durationsErr := movequeue.ReadDurations(ctx, u.db.Conn)
	out, exilesErr := exiles.Out(ctx, u.db.Conn, u.states.Current())
	now, pulseErr := pulse.Gather(ctx, u.db.Conn)
	if err := errors.Join(durationsErr, exilesErr, pulseErr); err != nil {
		return 0, err
	}

	u.gauges.moveAge.Set(durations.OldestOpenMove)
	u.gauges.warmupTime.Set(durations.LatestWarmup)
	u.gauges.shardsOut.Set(float64(len(out)))
	u.gauges.reads.WithLabelValues("l1").Set(now.Reads.L1)
	u.gauges.reads.WithLabelValues("redis").Set(now.Reads.Redis)
	u.gauges.reads.WithLabelValues("coalesced").Set(now.Reads.Shared)
	u.gauges.reads.WithLabelValues("postgres").Set(now.Reads.Postgres)
	return pulse.Interval, nil
}

// ResetGauges is for when the duties have stopped.
func (u *Upkeep) ResetGauges() {
	u.gauges.walRetained.Set(0)
	u.gauges.moveAge.Set(0)
	u.gauges.warmupTime.Set(0)
	u.gauges.shardsOut.Set(0)
	u.gauges.reads.Reset()
	u.gauges.obstacle.Reset()
}
