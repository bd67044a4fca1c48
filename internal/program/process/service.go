// Package process is what every program shares: its command line, its logs, its health routes and metrics, and its
// shutdown. It knows no service. Each one declares a Service in a package of its own, so that a program links only
// what it runs.
//
// Read service.go first, and then serve.go for the life of a service. combine.go runs several in one process.
package process

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Service declares one of Stoker's services. It holds no state, so one process may serve it many times over.
type Service struct {
	Name string
	// Addr is where its HTTP routes are served if STOKER_LISTEN is not set.
	Addr string
	// KeepsAddr is set if callers count on Addr. Any other service takes a free port if Addr is in use.
	KeepsAddr bool
	// TokenVariable names the variable that a user should set to guard its routes.
	TokenVariable string
	// Needs ends the sentence of its help that begins "It needs".
	Needs string
	// Wire prepares one run. It is called before any route is served, and must not wait for a server.
	Wire func(*Process) (Wiring, error)
	// GoesFirst is set if the parts that follow it in one process have nothing to do until its start-up has ended.
	GoesFirst bool

	parts []Service // nil unless it is from Combine
}

// Wiring is one run of a service.
type Wiring struct {
	// Run does the service's work until ctx ends. The service is unready until Run says otherwise to its Process.
	Run func(ctx context.Context) error
	// Ping, if not nil, asks the servers without which the service is not ready.
	Ping func(ctx context.Context) error
	// Close, if not nil, is called once Run has returned and the last HTTP request has been answered.
	Close func()
}

// Process is what a running service is given. Serve opens and closes all of it.
type Process struct {
	// Program is the one that messages should name.
	Program hint.Program
	Env     env.Env
	Log     *slog.Logger
	Metrics *prometheus.Registry
	// Mux has the health routes and /metrics. A service may add routes, and guards them with Guard.
	Mux    *http.ServeMux
	Guard  access.Guard
	DB     *control.DB
	States *control.Watcher
	Fleet  *shards.Fleet

	whole      *whole
	problem    atomic.Pointer[func() error]
	started    chan struct{} // closed at the end of the start-up
	endStartUp func()
}

// begin makes p a part of all that is not ready yet.
func (p *Process) begin(all *whole) {
	p.whole = all
	p.started = make(chan struct{})
	p.endStartUp = sync.OnceFunc(func() { close(p.started) })
	p.setProblem(errors.New("starting"))
}

// Problem returns why the service cannot do its work, apart from what Wiring.Ping would find.
func (p *Process) Problem() error {
	problem := *p.problem.Load()
	return problem()
}

// ReadyUnless ends the start-up. From then on the service is ready whenever problem returns nil.
func (p *Process) ReadyUnless(problem func() error) {
	p.problem.Store(&problem)
	p.endStartUp()
}

// Ready ends the start-up of a service that has no problem of its own to report.
func (p *Process) Ready() {
	p.ReadyUnless(func() error { return nil })
}

func (p *Process) setProblem(err error) {
	problem := func() error { return err }
	p.problem.Store(&problem)
}

// Await repeats a step of the start-up until it succeeds, and meanwhile has /readyz say why it does not.
func (p *Process) Await(ctx context.Context, task string, try func(context.Context) error) error {
	return loop.Retry(ctx, p.Log, task, func(ctx context.Context) error {
		err := try(ctx)
		if err != nil {
			p.setProblem(fmt.Errorf("%s: %w", task, err))
		}
		return err
	})
}
