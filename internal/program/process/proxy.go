package process

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/service/proxy"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cachemetrics"
)

func runProxy(ctx context.Context, p *process) error {
	addr, err := net.ResolveTCPAddr("tcp", p.env.ProxyListen)
	if err != nil {
		return fmt.Errorf("%w: set STOKER_PROXY_LISTEN to HOST:PORT", err)
	}
	secure, err := p.env.ServerTLS.Config(tls.RequireAndVerifyClientCert)
	if err != nil {
		return err
	}
	if p.env.ProxyPassword == "" && !addr.IP.IsLoopback() && !p.guard.Certified && !p.env.InsecureListen {
		return errors.New("anyone who can reach STOKER_PROXY_LISTEN could read the families' rows: set STOKER_PROXY_PASSWORD, or STOKER_INSECURE_LISTEN=true if that is meant")
	}
	defer spareCollections()()
	var r *reader.Client
	if err := p.await(ctx, "read the ring", func(ctx context.Context) (err error) {
		r, err = reader.Open(ctx, reader.Options{Env: p.env, Redis: shards.OptionsOf(p.env), Log: p.log})
		return err
	}); err != nil {
		return err
	}
	defer r.Close()
	// Only now, so that a client is refused rather than left waiting.
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return fmt.Errorf("%w: set STOKER_PROXY_LISTEN to a free HOST:PORT", err)
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	p.metrics.MustRegister(cachemetrics.New(r.Breakdown))
	server := proxy.New(r, proxy.Options{Password: p.env.ProxyPassword, MaxClients: p.env.ProxyClients, Version: release()}, p.log)
	exportProxy(promauto.With(p.metrics), server, r)
	p.log.Info("serving Redis clients", "address", listener.Addr().String())
	p.unready.Store(new(func() error { return nil }))
	server.Serve(ctx, listener)
	return nil
}

func exportProxy(auto promauto.Factory, s *proxy.Server, r *reader.Client) {
	count := func(name, help string, read func() float64) {
		auto.NewCounterFunc(prometheus.CounterOpts{Name: "stoker_proxy_" + name + "_total", Help: help}, read)
	}
	n := r.Counters()
	count("queries", "Loads that reached Postgres.", float(r.Origin().Queries.Load))
	count("refreshed", "Values that were loaded again before their end.", float(n.Refreshed.Load))
	count("oversized", "Values that were served but too big to cache.", float(n.Oversized.Load))
	count("commands", "Commands answered.", float(s.Commands.Load))
	count("errors", "Commands answered with an error.", float(s.Errors.Load))
	count("rejected_clients", "Connections beyond STOKER_PROXY_MAX_CLIENTS.", float(s.Rejected.Load))
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "stoker_proxy_clients", Help: "Open connections."}, float(s.Clients.Load))
	auto.NewGaugeFunc(prometheus.GaugeOpts{Name: "stoker_proxy_epoch", Help: "The epoch in use."}, func() float64 { return float64(r.State().Epoch) })
}

func float[T int64 | uint64](read func() T) func() float64 {
	return func() float64 { return float64(read()) }
}
