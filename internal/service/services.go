package service

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/stokercache/stoker/internal/api"
	"github.com/stokercache/stoker/internal/capture"
	"github.com/stokercache/stoker/internal/controller"
	"github.com/stokercache/stoker/internal/invalidate"
	"github.com/stokercache/stoker/internal/migrate"
	"github.com/stokercache/stoker/internal/origin"
	"github.com/stokercache/stoker/internal/warmup"
	"github.com/stokercache/stoker/pkg/cache"
)

// The services.
var (
	Admin       = Service{"admin", "127.0.0.1:7470", runAdmin}
	Worker      = Service{"warmup-worker", "127.0.0.1:7471", runWorker}
	Invalidator = Service{"invalidator", "127.0.0.1:7472", runInvalidator}
)

// workerConns is enough for the highest warmup.queries. Claims set the real limit.
const workerConns = 65

func runAdmin(ctx context.Context, p *process) error {
	if p.env.AdminToken == "" && !p.loopback {
		return errors.New("anyone who can reach STOKER_LISTEN could change the cache: set STOKER_ADMIN_TOKEN, or listen on 127.0.0.1")
	}
	var routes atomic.Pointer[http.Handler]
	p.mux.Handle("/v1/", api.Guard(p.env.AdminToken, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h := routes.Load(); h != nil {
			(*h).ServeHTTP(w, r)
		} else {
			api.Fail(w, http.StatusServiceUnavailable, "the admin service is not ready: "+fmt.Sprint(p.problem()))
		}
	})))

	var client *cache.Client
	if err := p.await(ctx, "migrate the schema", func(ctx context.Context) error { return migrate.Up(ctx, p.db) }); err != nil {
		return err
	}
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	if err := p.await(ctx, "open the cache", func(ctx context.Context) (err error) {
		client, err = cache.Open(ctx, p.env.DatabaseURL, cache.WithName(string(p.env.Name)), cache.WithRedis(p.env.Redis()),
			cache.WithLogger(p.log), cache.WithL1Size(0), cache.WithMaxQueries(2))
		return err
	}); err != nil {
		return err
	}
	defer client.Close()

	c := controller.New(p.db, p.states, p.fleet, p.bus, p.log, p.metrics)
	routes.Store(new(api.Handler(c, client)))
	p.unready.Store(new(func() error { return nil }))
	c.Run(ctx)
	return nil
}

func runWorker(ctx context.Context, p *process) error {
	rows, err := origin.Open(ctx, p.env.DatabaseURL, workerConns)
	if err != nil {
		return err
	}
	defer rows.Close()
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	p.unready.Store(new(p.bus.Joined))
	return warmup.New(p.db, p.states, p.fleet, rows, p.log, p.metrics).Run(ctx, p.bus)
}

func runInvalidator(ctx context.Context, p *process) error {
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var capturing sync.WaitGroup
	defer capturing.Wait()
	defer cancel()
	c := capture.New(p.db, p.states, p.fleet, p.bus, p.log, p.metrics)
	capturing.Go(func() { c.Run(ctx) })
	p.unready.Store(new(func() error { return errors.Join(c.Problem(), p.bus.Joined()) }))
	return invalidate.New(p.states, p.fleet, p.env.RedisTimeout, p.log, p.metrics).Run(ctx, p.bus)
}
