package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/proxy"
	"github.com/stokercache/stoker/internal/reader"
)

func runProxy(ctx context.Context, p *process) error {
	addr, err := net.ResolveTCPAddr("tcp", p.env.ProxyListen)
	if err != nil {
		return fmt.Errorf("%w: set STOKER_PROXY_LISTEN to HOST:PORT", err)
	}
	if p.env.ProxyPassword == "" && !addr.IP.IsLoopback() {
		return errors.New("anyone who can reach STOKER_PROXY_LISTEN could read the families' rows: set STOKER_PROXY_PASSWORD, or listen on 127.0.0.1")
	}
	var r *reader.Client
	if err := p.await(ctx, "read the ring", func(ctx context.Context) (err error) {
		r, err = reader.Open(ctx, reader.Options{Env: p.env, Redis: p.env.Redis(), Log: p.log})
		return err
	}); err != nil {
		return err
	}
	defer r.Close()
	// Only now, so that a client is refused rather than left waiting.
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w: set STOKER_PROXY_LISTEN to a free HOST:PORT", err)
	}
	server := proxy.New(r, proxy.Options{Password: p.env.ProxyPassword, MaxClients: p.env.ProxyClients, Version: release()}, p.log)
	exportProxy(promauto.With(p.metrics), server, r)
	p.log.Info("serving Redis clients", "address", listener.Addr().String())
	p.unready.Store(new(func() error { return nil }))
	server.Serve(ctx, listener)
	return nil
}

func exportProxy(auto promauto.Factory, s *proxy.Server, r *reader.Client) {
	count := func(name, help string, labels prometheus.Labels, read func() float64) {
		auto.NewCounterFunc(prometheus.CounterOpts{Name: "stoker_proxy_" + name + "_total", Help: help, ConstLabels: labels}, read)
	}
	n := r.Counters()
	for source, counter := range map[string]*atomic.Uint64{
		"l1": &n.L1Hits, "redis": &n.Hits, "copied": &n.Copied, "coalesced": &n.Coalesced, "postgres": &n.Misses, "uncached": &n.Uncached,
	} {
		count("reads", "Reads of family keys, by where the value came from.", prometheus.Labels{"source": source}, float(counter.Load))
	}
	count("queries", "Loads that reached Postgres.", nil, float(r.Origin().Queries.Load))
	count("refreshed", "Values that were loaded again before their end.", nil, float(n.Refreshed.Load))
	count("oversized", "Values that were served but too big to cache.", nil, float(n.Oversized.Load))
	count("commands", "Commands answered.", nil, float(s.Commands.Load))
	count("errors", "Commands answered with an error.", nil, float(s.Errors.Load))
	count("rejected_clients", "Connections beyond STOKER_PROXY_MAX_CLIENTS.", nil, float(s.Rejected.Load))
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "stoker_proxy_clients", Help: "Open connections."}, float(s.Clients.Load))
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "stoker_proxy_epoch", Help: "The epoch in use."}, func() float64 { return float64(r.State().Epoch) })
}

func float[T int64 | uint64](read func() T) func() float64 {
	return func() float64 { return float64(read()) }
}
