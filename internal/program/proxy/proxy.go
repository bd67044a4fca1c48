// Package proxy wires the proxy, whose work is in service/proxy. It needs no Kafka.
package proxy

import (
	"context"
	"net"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/proxy"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cachemetrics"
)

// DefaultAddr is the default of STOKER_PROXY_LISTEN.
const DefaultAddr = "127.0.0.1:7379"

// Service is the proxy.
var Service = process.Service{
	Name:          "proxy",
	Addr:          "127.0.0.1:7473",
	TokenVariable: "STOKER_VIEW_TOKEN",
	Needs:         "STOKER_DATABASE_URL, and takes clients on STOKER_PROXY_LISTEN (default " + DefaultAddr + ")",
	Wire:          wire,
}

// ServiceOn is Service for one run, with its clients on a listener that is open already. The caller closes that.
// The proxy reads the ring only once setUp is closed, so an early client waits, and is not answered from an empty ring.
func ServiceOn(listener net.Listener, setUp <-chan struct{}) process.Service {
	service := Service
	service.Wire = func(proc *process.Process) (process.Wiring, error) {
		users, err := usersOf(proc)
		runOnceSetUp := func(ctx context.Context) error {
			select {
			case <-setUp:
				return run(ctx, proc, users, func() (net.Listener, error) { return listener, nil })
			case <-ctx.Done():
				return nil
			}
		}
		return process.Wiring{Run: runOnceSetUp}, err
	}
	return service
}

// wire gives no Ping: a proxy stays ready without Postgres, since it still serves what is cached.
func wire(proc *process.Process) (process.Wiring, error) {
	users, err := usersOf(proc)
	if err != nil {
		return process.Wiring{}, err
	}
	port, err := portOf(proc, users)
	return process.Wiring{Run: func(ctx context.Context) error { return run(ctx, proc, users, port.listen) }}, err
}

func run(ctx context.Context, proc *process.Process, users rights.Users, listen func() (net.Listener, error)) error {
	dropBallast := process.SpareCollections()
	defer dropBallast()

	var client *reader.Client
	openReader := func(ctx context.Context) (err error) {
		client, err = reader.Open(ctx, reader.Options{Env: proc.Env, Redis: shards.OptionsOf(proc.Env), Log: proc.Log})
		return err
	}
	if err := proc.Await(ctx, "read the ring", openReader); err != nil {
		return err
	}
	defer client.Close()

	// The port opens only once the ring is known, so that a client is refused rather than left waiting.
	listener, err := listen()
	if err != nil {
		return err
	}
	listeners := []net.Listener{listener}
	if path := proc.Env.ProxySocket; path != "" {
		socket, err := listenOnSocket(path)
		if err != nil {
			_ = listener.Close()
			return err
		}
		listeners = append(listeners, socket)
	}
	options := proxy.Options{
		Users:      users,
		MaxClients: proc.Env.ProxyClients,
		Version:    process.Version(),
		Program:    proc.Program,
	}
	server := proxy.New(client, options, proc.Log)
	proc.Metrics.MustRegister(cachemetrics.New(client.Breakdown))
	exportMetrics(proc.Metrics, server, client)

	proc.Log.Info("serving Redis clients", "address", listener.Addr().String())
	proc.Ready()
	server.Serve(ctx, listeners...)
	return nil
}
