package controller

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/pkg/shards"
)

// gauges is the metrics of the leader.
type gauges struct {
	leader, epoch, walHeld             prometheus.Gauge
	up, lag                            *prometheus.GaugeVec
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
	return gauges{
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
}

func (g *gauges) observe(states *control.Watcher, state *control.State, reports map[shards.Node]report) {
	g.epoch.Set(float64(state.Epoch))
	up := map[string]bool{}
	for n, r := range reports {
		others, known := up[n.ID] // an id has two servers while it is being replaced
		up[n.ID] = r.Trusted && (others || !known)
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
		}
	}
	g.seen = up
}

func (g *gauges) reset() {
	g.leader.Set(0)
	g.epoch.Set(0)
	g.walHeld.Set(0)
	g.up.Reset()
	g.lag.Reset()
}
