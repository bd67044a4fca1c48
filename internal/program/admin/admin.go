// Package admin wires the admin service: the migrations, the controller, the HTTP API and the dashboard.
// The command line that calls the API is package cli.
package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/stokercache/stoker/internal/program/backend"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/controller"
	"github.com/stokercache/stoker/internal/service/admin/dashboard"
	"github.com/stokercache/stoker/internal/store/postgres/migrate"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

// Service is the admin service. It keeps its address, since the command line looks for it there.
var Service = process.Service{
	Name:          "admin",
	Addr:          "127.0.0.1:7470",
	KeepsAddr:     true,
	GoesFirst:     true, // it makes the schema
	TokenVariable: "STOKER_ADMIN_TOKEN",
	Needs:         backend.Needs,
	Wire:          backend.Wire(run),
}

// originConns bounds the controller's connections to the application's tables.
const originConns = 2

func run(ctx context.Context, proc backend.Process) error {
	ownAdminToken := proc.Env.AdminToken != "" && proc.Env.AdminToken != proc.Env.ViewToken
	if proc.Env.ViewToken != "" && !ownAdminToken {
		return errors.New("STOKER_VIEW_TOKEN needs a STOKER_ADMIN_TOKEN that differs from it")
	}
	dashboard.Mount(proc.Mux)
	routes := &lateRoutes{problem: proc.Problem}
	proc.Mux.Handle("/v1/", proc.Guard.Wrap(routes))

	migrateSchema := func(ctx context.Context) error { return migrate.Up(ctx, proc.DB, proc.Env.SchemaMayBePublished) }
	if err := proc.Await(ctx, "migrate the schema", migrateSchema); err != nil {
		return err
	}
	if err := proc.Await(ctx, "bind the deployment to its database", proc.DB.Bind); err != nil {
		return err
	}
	if err := proc.AwaitState(ctx); err != nil {
		return err
	}
	client, err := proc.OpenCache(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	rows, err := origin.Open(ctx, proc.Env.DatabaseURL, "", originConns)
	if err != nil {
		return err
	}
	defer rows.Close()

	parts := controller.Parts{DB: proc.DB, States: proc.States, Fleet: proc.Fleet, Bus: proc.Bus, Cache: client, Origin: rows}
	ctl := controller.New(parts, proc.Log, proc.Metrics)
	routes.handler.Store(new(api.Handler(ctl, client)))
	proc.Ready()
	ctl.Run(ctx)
	return nil
}

// lateRoutes stands in for the API during the start-up, so that a caller learns what the service is waiting for.
type lateRoutes struct {
	handler atomic.Pointer[http.Handler] // nil until the service is ready
	problem func() error
}

func (l *lateRoutes) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	handler := l.handler.Load()
	if handler == nil {
		api.Fail(w, http.StatusServiceUnavailable, "the admin service is not ready: "+fmt.Sprint(l.problem()))
		return
	}
	(*handler).ServeHTTP(w, r)
}
