package warmup

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

// metrics is what a worker counts itself. Its Origin counts the queries.
type metrics struct {
	keys *prometheus.CounterVec
}

func newMetrics(registry prometheus.Registerer, rows *origin.Origin) metrics {
	auto := promauto.With(registry)
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "stoker_warmup_queries_total",
		Help: "Queries that loaded keys from Postgres.",
	}, func() float64 { return float64(rows.Queries.Load()) })
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "stoker_warmup_loaded_keys_total",
		Help: "Keys that those queries asked for.",
	}, func() float64 { return float64(rows.Keys.Load()) })

	return metrics{keys: auto.NewCounterVec(prometheus.CounterOpts{
		Name: "stoker_warmup_keys_total",
		Help: "Keys of finished batches: stored, skipped (cached already, or overtaken by a write) or failed.",
	}, []string{"outcome"})}
}

// countBatch counts each key of a finished batch under its outcome.
func (m metrics) countBatch(size int, tally warming.Tally) {
	m.keys.WithLabelValues("stored").Add(float64(tally.Stored))
	m.keys.WithLabelValues("failed").Add(float64(tally.Failed))
	m.keys.WithLabelValues("skipped").Add(float64(tally.Skipped(size)))
}
