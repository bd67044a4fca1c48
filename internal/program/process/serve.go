package process

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"reflect"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/format/hint"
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
	all := &whole{log: log.With("service", s.Name), combined: s.parts != nil, shared: map[reflect.Type]any{}}
	defer all.close()
	routes := newRoutes(vars, all.log)
	routes.mux.HandleFunc("GET /healthz", serveOK)
	routes.mux.Handle("GET /readyz", readyHandler(hint.Program(s.Name), all.problem))
	routes.mux.Handle("GET /metrics", routes.metricsHandler(listener.Addr()))

	// A certificate is optional here, so that a health check needs none.
	secure, err := vars.ServerTLS.Config(tls.VerifyClientCertIfGiven)
	if err != nil {
		return err
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	parts := s.parts
	if !all.combined {
		parts = []Service{s}
	}
	for _, service := range parts {
		proc := &Process{
			Program: hint.Program(s.Name),
			Env:     vars,
			Log:     log.With("service", service.Name),
			Metrics: routes.metrics,
			Mux:     routes.mux,
			Guard:   routes.guard,
		}
		proc.begin(all)
		if err := all.add(ctx, service, proc); err != nil {
			return err
		}
	}
	return routes.serveDuring(ctx, cancel, listener, all.run)
}

// routes is the HTTP side of a process.
type routes struct {
	mux     *http.ServeMux
	guard   access.Guard
	metrics *prometheus.Registry
	log     *slog.Logger
}

func newRoutes(e env.Env, log *slog.Logger) routes {
	r := routes{mux: http.NewServeMux(), guard: guardOf(e), metrics: prometheus.NewRegistry(), log: log}
	r.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	// A stranger must not be able to fill the log.
	rejections := &rate.Sometimes{Interval: time.Second}
	r.guard.Rejected = func(from, why string) {
		rejections.Do(func() { log.Warn("turned a request away", "from", from, "reason", why) })
	}
	return r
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
func (r routes) metricsHandler(addr net.Addr) http.Handler {
	handler := promhttp.HandlerFor(r.metrics, promhttp.HandlerOpts{})
	if addr.(*net.TCPAddr).IP.IsLoopback() {
		return handler
	}
	return r.guard.Wrap(handler)
}

// serveDuring calls run while it serves the HTTP routes. Whichever stops first stops the other, through cancel.
func (r routes) serveDuring(ctx context.Context, cancel func(), listener net.Listener, run func(context.Context) error) error {
	server := &http.Server{
		Handler:           r.mux,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
	}
	served := make(chan error, 1)
	go func() {
		defer cancel()
		served <- server.Serve(listener)
	}()
	r.log.Info("listening", "address", listener.Addr().String())

	err := run(ctx)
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
