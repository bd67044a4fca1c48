// Package process wires the parts into the services, and gives each its
// logs, health routes, metrics and shutdown.
package process

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const (
	controlConns = 6
	readyTimeout = 2 * time.Second
	drainTimeout = 3 * time.Second
)

// Service is one of the programs.
type Service struct {
	Name string
	// Addr is where it listens if STOKER_LISTEN is not set.
	Addr string
	run  func(context.Context, *process) error
}

// process is what every running service has.
type process struct {
	env     env.Env
	log     *slog.Logger
	metrics *prometheus.Registry
	mux     *http.ServeMux
	guard   access.Guard
	db      *control.DB
	states  *control.Watcher
	fleet   *shards.Fleet
	bus     *kafka.Bus // nil in a proxy

	// unready returns why the service cannot do its work, besides Postgres and Kafka being away.
	unready atomic.Pointer[func() error]
}

func guardOf(e env.Env) access.Guard {
	return access.Guard{AdminToken: e.AdminToken, ViewToken: e.ViewToken, Certified: e.ServerTLS.ClientCA != "", AnyHost: e.InsecureListen}
}

// Serve runs the service until ctx ends, with its HTTP routes on listener, which it closes.
func (s Service) Serve(ctx context.Context, e env.Env, log *slog.Logger, listener net.Listener) (err error) {
	defer func() { _ = listener.Close() }()
	p := &process{env: e, log: log.With("service", s.Name), metrics: prometheus.NewRegistry(), mux: http.NewServeMux()}
	p.guard = guardOf(e)
	rejections := &rate.Sometimes{Interval: time.Second}
	p.guard.Rejected = func(from, why string) {
		rejections.Do(func() { p.log.Warn("turned a request away", "from", from, "reason", why) })
	}
	metrics := promhttp.HandlerFor(p.metrics, promhttp.HandlerOpts{})
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		metrics = p.guard.Wrap(metrics)
	}
	// A certificate is optional here, so that a health check needs none.
	if secure, err := e.ServerTLS.Config(tls.VerifyClientCertIfGiven); err != nil {
		return err
	} else if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	p.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	p.fail(errors.New("starting"))
	if p.db, err = control.Open(ctx, e, controlConns); err != nil {
		return err
	}
	defer p.db.Close()
	if s.Name != Proxy.Name {
		if p.bus, err = kafka.New(e, p.log, p.metrics); err != nil {
			return err
		}
		defer p.bus.Close()
	}
	p.fleet = shards.NewFleet(shards.OptionsOf(e))
	defer p.fleet.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.states = control.NewWatcher(ctx, p.db.Conn, nil)

	p.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	p.mux.HandleFunc("GET /readyz", p.serveReady)
	p.mux.Handle("GET /metrics", metrics)
	server := &http.Server{
		Handler: p.mux, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(p.log.Handler(), slog.LevelDebug),
	}
	served := make(chan error, 1)
	go func() {
		defer cancel()
		served <- server.Serve(listener)
	}()
	p.log.Info("listening", "address", listener.Addr().String())

	err = s.run(ctx, p)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	cancel()
	drain, stop := context.WithTimeout(context.Background(), drainTimeout)
	defer stop()
	if server.Shutdown(drain) != nil {
		_ = server.Close()
	}
	if cause := <-served; !errors.Is(cause, http.ErrServerClosed) {
		err = errors.Join(err, cause)
	}
	return err
}

func (p *process) fail(err error) { p.unready.Store(new(func() error { return err })) }

func (p *process) problem() error { return (*p.unready.Load())() }

// await repeats a step of start-up until it succeeds, and meanwhile has /readyz say why it does not.
func (p *process) await(ctx context.Context, task string, try func(context.Context) error) error {
	return loop.Retry(ctx, p.log, task, func(ctx context.Context) error {
		err := try(ctx)
		if err != nil {
			p.fail(fmt.Errorf("%s: %w", task, err))
		}
		return err
	})
}

func (p *process) awaitState(ctx context.Context) error {
	return p.await(ctx, "read the ring", func(ctx context.Context) error {
		_, err := p.states.Refresh(ctx)
		return err
	})
}

func (p *process) serveReady(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	err := p.problem()
	// A proxy stays ready without Postgres, since it still serves what is cached.
	if err == nil && p.bus != nil {
		if _, err = p.states.Refresh(ctx); err == nil {
			err = p.bus.Ping(ctx)
		}
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok")
}
