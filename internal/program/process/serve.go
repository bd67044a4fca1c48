package process

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	// controlConns bounds a service's connections to Stoker's own schema.
	controlConns = 6
	// drainTimeout is how long HTTP requests may go on once the service has stopped.
	drainTimeout = 3 * time.Second
)

// Serve runs the service until ctx ends, with its HTTP routes on listener, which it closes.
func (s Service) Serve(ctx context.Context, vars env.Env, log *slog.Logger, listener net.Listener) error {
	defer func() { _ = listener.Close() }()
	proc := newProcess(vars, log.With("service", s.Name))
	metrics := proc.metricsHandler(listener.Addr())

	// A certificate is optional here, so that a health check needs none.
	secure, err := vars.ServerTLS.Config(tls.VerifyClientCertIfGiven)
	if err != nil {
		return err
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}

	proc.DB, err = control.Open(ctx, vars, controlConns)
	if err != nil {
		return err
	}
	defer proc.DB.Close()
	proc.Fleet = shards.NewFleet(shards.OptionsOf(vars))
	defer proc.Fleet.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	proc.States = control.NewWatcher(ctx, proc.DB.Conn, nil)

	wiring, err := s.Wire(proc)
	if err != nil {
		return err
	}
	if wiring.Close != nil {
		defer wiring.Close()
	}

	proc.Mux.HandleFunc("GET /healthz", serveOK)
	proc.Mux.Handle("GET /readyz", proc.readyHandler(wiring.Ping))
	proc.Mux.Handle("GET /metrics", metrics)
	return proc.runWithRoutes(ctx, cancel, listener, wiring.Run)
}

// newProcess returns a Process that is not ready and has no connections yet.
func newProcess(e env.Env, log *slog.Logger) *Process {
	p := &Process{Env: e, Log: log, Metrics: prometheus.NewRegistry(), Mux: http.NewServeMux(), Guard: guardOf(e)}
	p.Metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	p.setProblem(errors.New("starting"))

	// A stranger must not be able to fill the log.
	rejections := &rate.Sometimes{Interval: time.Second}
	p.Guard.Rejected = func(from, why string) {
		rejections.Do(func() { log.Warn("turned a request away", "from", from, "reason", why) })
	}
	return p
}

func guardOf(e env.Env) access.Guard {
	return access.Guard{
		AdminToken: e.AdminToken,
		ViewToken:  e.ViewToken,
		Certified:  e.ServerTLS.ClientCA != "",
		AnyHost:    e.InsecureListen,
	}
}

// metricsHandler serves the metrics, which need credentials only if addr is beyond loopback.
func (p *Process) metricsHandler(addr net.Addr) http.Handler {
	handler := promhttp.HandlerFor(p.Metrics, promhttp.HandlerOpts{})
	if addr.(*net.TCPAddr).IP.IsLoopback() {
		return handler
	}
	return p.Guard.Wrap(handler)
}

// runWithRoutes calls run while it serves the HTTP routes. Whichever stops first stops the other, through cancel.
func (p *Process) runWithRoutes(ctx context.Context, cancel func(), listener net.Listener, run func(context.Context) error) error {
	server := &http.Server{
		Handler:           p.Mux,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(p.Log.Handler(), slog.LevelDebug),
	}
	served := make(chan error, 1)
	go func() {
		defer cancel()
		served <- server.Serve(listener)
	}()
	p.Log.Info("listening", "address", listener.Addr().String())

	err := run(ctx)
	toldToStop := ctx.Err() != nil && errors.Is(err, context.Canceled)
	if toldToStop {
		err = nil
	}
	cancel()

	drain, endDrain := context.WithTimeout(context.Background(), drainTimeout)
	defer endDrain()
	if err := server.Shutdown(drain); err != nil {
		_ = server.Close()
	}
	cause := <-served
	if !errors.Is(cause, http.ErrServerClosed) {
		return errors.Join(err, cause)
	}
	return err
}
