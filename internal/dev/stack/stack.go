// Package stack runs Stoker's services inside one process, for the demo and the tests.
// Read stack.go first. An Endpoint calls the HTTP routes of a service, in this process or another.
package stack

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

// Stack is one deployment.
type Stack struct {
	Env env.Env
	Log *slog.Logger
	// Admin calls the admin service that was started last.
	Admin api.Client

	instances []*Instance
}

// Instance is a running service.
type Instance struct {
	Endpoint
	Name string
	// Stop shuts the service down and returns its error.
	Stop func() error
}

// Start starts services and does not wait for them. It returns the last.
func (s *Stack) Start(services ...process.Service) (last *Instance, _ error) {
	for _, svc := range services {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan error, 1)
		settings := s.Env // a copy, since the caller may change Env for the next service
		go func() { done <- svc.Serve(ctx, settings, s.Log, listener) }()
		stop := sync.OnceValue(func() error {
			cancel()
			return <-done
		})

		last = &Instance{Endpoint: Endpoint("http://" + listener.Addr().String()), Name: svc.Name, Stop: stop}
		s.instances = append(s.instances, last)
		if svc.Name == Admin.Name {
			s.Admin = api.Client{URL: string(last.Endpoint), Token: s.Env.AdminToken, User: "demo"}
		}
	}
	return last, nil
}

// Instances returns the running instances of a service.
func (s *Stack) Instances(svc process.Service) (all []*Instance) {
	for _, i := range s.instances {
		if i.Name == svc.Name {
			all = append(all, i)
		}
	}
	return all
}

// Stop stops the instances of the services named, or of all if none is.
func (s *Stack) Stop(services ...process.Service) error {
	var (
		wg   sync.WaitGroup
		kept []*Instance
	)
	errs := make([]error, len(s.instances))
	for n, i := range s.instances {
		named := slices.ContainsFunc(services, func(svc process.Service) bool { return svc.Name == i.Name })
		if named || len(services) == 0 {
			wg.Go(func() { errs[n] = i.Stop() })
		} else {
			kept = append(kept, i)
		}
	}
	wg.Wait()
	s.instances = kept
	return errors.Join(errs...)
}

// AwaitReady waits until every instance is ready.
func (s *Stack) AwaitReady(ctx context.Context) error {
	for _, i := range s.instances {
		if err := local.Await(ctx, i.Ready); err != nil {
			return fmt.Errorf("%s: %w", i.Name, err)
		}
	}
	return nil
}

// Metric returns the sum of a metric over all instances. See Endpoint.Metric.
func (s *Stack) Metric(ctx context.Context, name string, labels ...string) (sum float64, _ error) {
	for _, i := range s.instances {
		value, err := i.Metric(ctx, name, labels...)
		if err != nil {
			return 0, err
		}
		sum += value
	}
	return sum, nil
}

// Variables returns the environment of the deployment's programs.
func (s *Stack) Variables() []string {
	return []string{
		"STOKER_NAME=" + string(s.Env.Name), "STOKER_DATABASE_URL=" + s.Env.DatabaseURL,
		"STOKER_KAFKA_BROKERS=" + strings.Join(s.Env.KafkaBrokers, ","), "STOKER_REDIS_TIMEOUT=" + s.Env.RedisTimeout.String(),
		"STOKER_ADMIN_URL=" + s.Admin.URL, "STOKER_ADMIN_TOKEN=" + s.Env.AdminToken, "STOKER_CDN_TOKEN=" + s.Env.CDNToken,
	}
}

// Open returns a client of the deployment.
func (s *Stack) Open(ctx context.Context, opts ...cache.Option) (*cache.Client, error) {
	own := []cache.Option{
		cache.WithName(string(s.Env.Name)),
		cache.WithSchemaDatabase(s.Env.SchemaDatabase),
		cache.WithRedis(cache.RedisOptions(shards.OptionsOf(s.Env))),
		cache.WithLogger(s.Log),
	}
	return cache.Open(ctx, s.Env.DatabaseURL, append(own, opts...)...)
}

// Move submits a request and waits until it has been carried out.
func (s *Stack) Move(ctx context.Context, r move.Request) (moves.Move, error) {
	m, err := s.Admin.Submit(ctx, r)
	if err != nil {
		return m, err
	}
	return s.Finish(ctx, m)
}

// Finish waits until a move has ended, and fails if it has failed.
func (s *Stack) Finish(ctx context.Context, m moves.Move) (moves.Move, error) {
	m, err := s.Admin.Await(ctx, m, func(moves.Move) bool { return false })
	if err == nil && m.State == move.Failed {
		err = errors.New(m.Problem)
	}
	if err != nil {
		return m, fmt.Errorf("%s is %s (%s): %w", m.Request, m.State, m.Waiting, err)
	}
	return m, nil
}

// Endpoint is the base URL of a service's HTTP routes.
type Endpoint string

// Fetch returns the body of a route, which is the error if the status is not 200.
func (e Endpoint) Fetch(ctx context.Context, path string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, "GET", string(e)+path, nil)
	if err != nil {
		return "", err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return string(body), err
}

// Ready calls /readyz.
func (e Endpoint) Ready(ctx context.Context) error {
	_, err := e.Fetch(ctx, "/readyz")
	return err
}

// Metric returns the sum of a metric's series that have all of labels, each written as name="value".
func (e Endpoint) Metric(ctx context.Context, name string, labels ...string) (sum float64, _ error) {
	text, err := e.Fetch(ctx, "/metrics")
	for line := range strings.Lines(text) {
		rest, named := strings.CutPrefix(strings.TrimSpace(line), name)
		wholeName := named && strings.IndexAny(rest, "{ ") == 0
		missing := func(label string) bool { return !strings.Contains(rest, label) }
		if wholeName && !slices.ContainsFunc(labels, missing) {
			value, _ := strconv.ParseFloat(rest[strings.LastIndexByte(rest, ' ')+1:], 64)
			sum += value
		}
	}
	return sum, err
}
