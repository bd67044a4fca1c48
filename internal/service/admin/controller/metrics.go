package controller

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

// gauges is the metrics of the leader.
type gauges struct {
	leader, epoch, walHeld             prometheus.Gauge
	moveAge, warmupTime, out           prometheus.Gauge
	reads                              *prometheus.GaugeVec
	up, lag, memory                    *prometheus.GaugeVec
	carried, repairs, catchUps, forced prometheus.Counter
	audited                            *prometheus.CounterVec
	// seen has the shards that have series, so that those of one that leaves can go.
	seen map[string]bool
}

func newGauges(metrics prometheus.Registerer) gauges {
	auto := promauto.With(metrics)
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	byShard := func(name, help string) *prometheus.GaugeVec {
		return auto.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, []string{"shard"})
	}
	g := gauges{
		moveAge:    gauge("stoker_move_age_seconds", "The age of the oldest move that has not ended."),
		warmupTime: gauge("stoker_warmup_seconds", "How long the latest warm-up ran, or has run."),
		out:        gauge("stoker_shards_out", "Shards that were forced out and have not rejoined."),
		memory:     byShard("stoker_shard_memory_ratio", "Used memory over maxmemory, for a shard that has one."),
		reads: auto.NewGaugeVec(prometheus.GaugeOpts{
			Name: "stoker_fleet_reads_per_second", Help: "Reads of all clients and proxies as they report them, by where the value came from.",
		}, []string{"source"}),
		leader:  gauge("stoker_leader", "1 in the admin process that leads. Only that one reports on the ring, the shards and the slot."),
		epoch:   gauge("stoker_ring_epoch", "The present epoch."),
		walHeld: gauge("stoker_slot_wal_held_bytes", "WAL that the replication slot keeps on disk."),
		up:      byShard("stoker_shard_up", "1 if the shard answers and is trusted."),
		lag:     byShard("stoker_shard_heartbeat_age_seconds", "The age of the last heartbeat that reached the shard."),
		carried: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_carried_keys_total", Help: "Keys copied from their old owner while draining."}),
		forced:  auto.NewCounter(prometheus.CounterOpts{Name: "stoker_shards_forced_out_total", Help: "Dead shards that the controller has taken out."}),
		audited: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "stoker_audited_keys_total", Help: "Keys that audits have looked at: fresh, stale, not_cached or unchecked.",
		}, []string{"verdict"}),
		catchUps: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_shard_catch_ups_total", Help: "Times that an untrusted shard caught up from Kafka, and kept its keys."}),
		repairs:  auto.NewCounter(prometheus.CounterOpts{Name: "stoker_shard_repairs_total", Help: "Times that an untrusted shard was emptied."}),
	}
	// From 0, or an alert on an increase would miss the first.
	for _, v := range []audit.Verdict{audit.Fresh, audit.Stale} {
		g.audited.WithLabelValues(string(v))
	}
	return g
}

// measure sets the gauges that come from Postgres.
func (c *Controller) measure(ctx context.Context) (time.Duration, error) {
	var moveAge, warmupTime float64
	err1 := c.db.QueryRow(ctx, `
		SELECT (SELECT coalesce(extract(epoch FROM now() - min(created_at)), 0) FROM stoker.moves WHERE finished_at IS NULL)::float8,
			coalesce((SELECT extract(epoch FROM coalesce(finished_at, now()) - started_at) FROM stoker.jobs WHERE started_at IS NOT NULL ORDER BY id DESC LIMIT 1), 0)::float8`).
		Scan(&moveAge, &warmupTime)
	out, err2 := exiles(ctx, c.db.Conn, c.states.Current())
	now, err3 := pulse.Gather(ctx, c.db.Conn)
	if err := errors.Join(err1, err2, err3); err != nil {
		return 0, err
	}
	c.gauges.moveAge.Set(moveAge)
	c.gauges.warmupTime.Set(warmupTime)
	c.gauges.out.Set(float64(len(out)))
	for source, rate := range map[string]float64{"l1": now.Reads.L1, "redis": now.Reads.Redis, "coalesced": now.Reads.Shared, "postgres": now.Reads.Postgres} {
		c.gauges.reads.WithLabelValues(source).Set(rate)
	}
	return pulse.Interval, nil
}

func (g *gauges) observe(states *control.Watcher, state *deployment.State, reports map[topology.Node]report) {
	g.epoch.Set(float64(state.Epoch))
	up := map[string]bool{}
	for n, r := range reports {
		others, known := up[n.ID] // an id has two servers while it is being replaced
		up[n.ID] = r.Trusted && (others || !known)
		if r.MaxMemory > 0 {
			g.memory.WithLabelValues(n.ID).Set(float64(r.UsedMemory) / float64(r.MaxMemory))
		} else {
			g.memory.DeleteLabelValues(n.ID)
		}
		if r.Watermark.LSN > 0 {
			g.lag.WithLabelValues(n.ID).Set(states.Age(r.Watermark.Time).Seconds())
		}
	}
	for id, ok := range up {
		g.up.WithLabelValues(id).Set(map[bool]float64{true: 1}[ok])
	}
	for id := range g.seen {
		if _, stays := up[id]; !stays {
			g.up.DeleteLabelValues(id)
			g.lag.DeleteLabelValues(id)
			g.memory.DeleteLabelValues(id)
		}
	}
	g.seen = up
}

func (g *gauges) reset() {
	for _, gauge := range []prometheus.Gauge{g.leader, g.epoch, g.walHeld, g.moveAge, g.warmupTime, g.out} {
		gauge.Set(0)
	}
	for _, series := range []*prometheus.GaugeVec{g.up, g.lag, g.memory, g.reads} {
		series.Reset()
	}
}
