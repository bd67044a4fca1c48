// Package cachemetrics offers a client's figures to Prometheus, under the names that the proxy,
// the Grafana dashboard and the alert rules use. Package cache does not import it.
//
//	prometheus.MustRegister(cachemetrics.New(client.Breakdown))
package cachemetrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/figures"
	"github.com/stokercache/stoker/pkg/cache"
)

// dimension is the metrics that have one label.
type dimension struct{ reads, latency *prometheus.Desc }

func newDimension(prefix, label string) dimension {
	return dimension{
		prometheus.NewDesc(prefix+"reads_total", "Reads of family keys, by "+label+" and by where the value came from.", []string{label, "source"}, nil),
		prometheus.NewDesc(prefix+"read_seconds", "The time of reads that L1 did not answer, by "+label+".", []string{label}, nil),
	}
}

var (
	families = newDimension("stoker_", "family")
	shards   = newDimension("stoker_shard_", "shard")
	l1Lag    = prometheus.NewDesc("stoker_l1_lag_seconds", "From the latest heartbeat's commit to this process, by way of the slowest shard.", nil, nil)
)

type collector func() cache.Breakdown

// New returns a collector that calls read at each scrape.
func New(read func() cache.Breakdown) prometheus.Collector { return collector(read) }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{families.reads, families.latency, shards.reads, shards.latency, l1Lag} {
		out <- d
	}
}

func (read collector) Collect(out chan<- prometheus.Metric) {
	b := read()
	families.collect(out, b.Families)
	shards.collect(out, b.Shards)
	out <- prometheus.MustNewConstMetric(l1Lag, prometheus.GaugeValue, b.L1Lag.Seconds())
}

func (d dimension) collect(out chan<- prometheus.Metric, all map[string]cache.Reads) {
	for name, r := range all {
		for source, n := range map[string]uint64{"l1": r.L1Hits, "redis": r.Hits, "copied": r.Copied, "coalesced": r.Coalesced, "postgres": r.Misses, "uncached": r.Uncached} {
			out <- prometheus.MustNewConstMetric(d.reads, prometheus.CounterValue, float64(n), name, source)
		}
		buckets := map[float64]uint64{}
		for bound, n := range r.Within {
			buckets[bound.Seconds()] = n
		}
		out <- prometheus.MustNewConstHistogram(d.latency, figures.Timed(r), r.Time.Seconds(), buckets, name)
	}
}
