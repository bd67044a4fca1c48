package repair

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/health"
)

// metrics is what the leader reports of the ring and its shards. Only the Checker sets the gauges.
type metrics struct {
	epoch                        prometheus.Gauge
	up, heartbeatAge, memory     *prometheus.GaugeVec
	repairs, catchUps, forcedOut prometheus.Counter
	// reported has the shards that have series, so that those of one that leaves can go.
	reported map[string]bool
}

func newMetrics(registry prometheus.Registerer) *metrics {
	auto := promauto.With(registry)
	byShard := func(name, help string) *prometheus.GaugeVec {
		return auto.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, []string{"shard"})
	}
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return &metrics{
		epoch:        auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_ring_epoch", Help: "The present epoch."}),
		up:           byShard("stoker_shard_up", "1 if the shard answers and is trusted."),
		heartbeatAge: byShard("stoker_shard_heartbeat_age_seconds", "The age of the last heartbeat that reached the shard."),
		memory:       byShard("stoker_shard_memory_ratio", "Used memory over maxmemory, for a shard that has one."),
		repairs:      counter("stoker_shard_repairs_total", "Times that an untrusted shard was emptied, of its families' keys at least."),
		forcedOut:    counter("stoker_shards_forced_out_total", "Dead shards that the controller has taken out."),
		catchUps: counter("stoker_shard_catch_ups_total",
			"Times that an untrusted shard caught up from Kafka, or had only lost its marker, and kept its keys."),
	}
}

// observe sets the gauges from one check. age measures by Postgres's clock, which the watermarks are from.
func (m *metrics) observe(epoch int64, reports health.Reports, age func(time.Time) time.Duration) {
	m.epoch.Set(float64(epoch))

	// An id has two servers while it is being replaced, and is up only if both are.
	up := map[string]bool{}
	for n, r := range reports {
		otherUp, hasOther := up[n.ID]
		up[n.ID] = r.Trusted && (otherUp || !hasOther)
		if r.MaxMemory > 0 {
			m.memory.WithLabelValues(n.ID).Set(float64(r.UsedMemory) / float64(r.MaxMemory))
		} else {
			m.memory.DeleteLabelValues(n.ID)
		}
		if r.Watermark.LSN > 0 {
			m.heartbeatAge.WithLabelValues(n.ID).Set(age(r.Watermark.Time).Seconds())
		}
	}
	for id, isUp := range up {
		if isUp {
			m.up.WithLabelValues(id).Set(1)
		} else {
			m.up.WithLabelValues(id).Set(0)
		}
	}

	for id := range m.reported {
		if _, stays := up[id]; !stays {
			m.up.DeleteLabelValues(id)
			m.heartbeatAge.DeleteLabelValues(id)
			m.memory.DeleteLabelValues(id)
		}
	}
	m.reported = up
}

func (m *metrics) resetGauges() {
	m.epoch.Set(0)
	m.up.Reset()
	m.heartbeatAge.Reset()
	m.memory.Reset()
}
