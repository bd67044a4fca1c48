package proxy

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/service/proxy"
)

// exportMetrics registers the proxy's own metrics. They are read at each scrape, and so cost a command nothing.
func exportMetrics(metrics prometheus.Registerer, server *proxy.Server, client *reader.Client) {
	auto := promauto.With(metrics)
	counter := func(name, help string, read func() float64) {
		auto.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, read)
	}
	gauge := func(name, help string, read func() float64) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
	}

	reads := client.Counters()
	counter("stoker_proxy_queries_total", "Loads that reached Postgres.", float(client.Origin().Queries.Load))
	counter("stoker_proxy_refreshed_total", "Values that were loaded again before their end.", float(reads.Refreshed.Load))
	counter("stoker_proxy_oversized_total", "Values that were served but too big to cache.", float(reads.Oversized.Load))
	counter("stoker_proxy_commands_total", "Commands answered.", float(server.Commands.Load))
	counter("stoker_proxy_errors_total", "Commands answered with an error.", float(server.Errors.Load))
	counter("stoker_proxy_rejected_clients_total", "Connections beyond STOKER_PROXY_MAX_CLIENTS.", float(server.Rejected.Load))
	gauge("stoker_proxy_clients", "Open connections.", float(server.Clients.Load))
	gauge("stoker_proxy_tracking_clients", "Open connections that cache on their side.", float(server.Tracking.Load))
	gauge("stoker_proxy_epoch", "The epoch in use.", func() float64 { return float64(client.State().Epoch) })
}

func float[T int64 | uint64](read func() T) func() float64 {
	return func() float64 { return float64(read()) }
}
