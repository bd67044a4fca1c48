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

// dimension is the two metrics that break the reads down by one label: family or shard.
type dimension struct{ reads, latency *prometheus.Desc }

func newDimension(prefix, label string) dimension {
	return dimension{
		reads: prometheus.NewDesc(prefix+"reads_total",
			"Reads of family keys, by "+label+" and by where the value came from.", []string{label, "source"}, nil),
		latency: prometheus.NewDesc(prefix+"read_seconds",
			"The time of reads that L1 did not answer, by "+label+".", []string{label}, nil),
	}
}

var (
	families = newDimension("stoker_", "family")
	shards   = newDimension("stoker_shard_", "shard")
	l1Lag    = prometheus.NewDesc("stoker_l1_lag_seconds",
		"From the latest heartbeat's commit to this process, by way of the slowest shard.", nil, nil)
)

// collector keeps no counts of its own: it asks the client at each scrape.
type collector func() cache.Breakdown

// New returns a collector that calls read at each scrape.
func New(read func() cache.Breakdown) prometheus.Collector { return collector(read) }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{families.reads, families.latency, shards.reads, shards.latency, l1Lag} {
		out <- d
	}
}

func (read collector) Collect(out chan<- prometheus.Metric) {
	breakdown := read()
	families.collect(out, breakdown.Families)
	shards.collect(out, breakdown.Shards)
	out <- prometheus.MustNewConstMetric(l1Lag, prometheus.GaugeValue, breakdown.L1Lag.Seconds())
}

// collect sends the metrics of each family, or of each shard.
func (d dimension) collect(out chan<- prometheus.Metric, byName map[string]cache.Reads) {
	for name, reads := range byName {
		bySource := map[string]uint64{
			"l1":        reads.L1Hits,
			"redis":     reads.Hits,
			"copied":    reads.Copied,
			"coalesced": reads.Coalesced,
			"postgres":  reads.Misses,
			"uncached":  reads.Uncached,
		}
		for source, count := range bySource {
			out <- prometheus.MustNewConstMetric(d.reads, prometheus.CounterValue, float64(count), name, source)
		}

		buckets := map[float64]uint64{}
		for bound, count := range reads.Within {
			buckets[bound.Seconds()] = count
		}
		out <- prometheus.MustNewConstHistogram(d.latency, figures.Timed(reads), reads.Time.Seconds(), buckets, name)
	}
}
