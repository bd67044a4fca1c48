package stoker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/program/admin"
	"github.com/stokercache/stoker/internal/program/invalidator"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/program/proxy"
	"github.com/stokercache/stoker/internal/program/worker"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/trial"
)

const exitFailed process.Exit = 2

func devCommand(getenv func(string) string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Try Stoker on a database, with Redis servers of its own, until Ctrl-C",
		Long: "Try Stoker on the database at STOKER_DATABASE_URL, until Ctrl-C.\n\n" +
			"It starts Redis servers of its own, runs every service, and applies the file each time that it is\n" +
			"saved. In the database it makes a schema, a publication and a temporary slot, under a new name, and\n" +
			"removes them at its end. It uses no Kafka, no Debezium and no CDN.\n\n" +
			"The dashboard is on STOKER_LISTEN (default " + admin.Service.Addr + "), and the proxy on\n" +
			"STOKER_PROXY_LISTEN (default " + proxy.DefaultAddr + "). If a default is in use, it takes a free port.",
		Args:    cobra.NoArgs,
		Example: "  stoker dev\n  stoker dev -f shop.yaml",
	}
	path := cmd.Flags().StringP("file", "f", defaultFile, "the file to apply")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// A terminal that is closed, or a pipe that is no longer read, must not keep the trial from cleaning up.
		signal.Ignore(syscall.SIGPIPE)
		ctx := cmd.Context()
		if !signal.Ignored(syscall.SIGHUP) { // as under nohup
			var stop func()
			ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
			defer stop()
		}

		report := &trialReport{out: cmd.OutOrStdout(), err: cmd.ErrOrStderr(), path: *path}
		err := runTrial(ctx, getenv, report)
		if problems, refused := errors.AsType[config.Problems](err); refused {
			report.problems("error", problems)
			return exitFailed
		}
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			return nil
		}
		return err
	}
	return cmd
}

func runTrial(ctx context.Context, getenv func(string) string, report *trialReport) error {
	given, err := env.Load(ctx, getenv)
	if err != nil {
		return err
	}
	vars := given.ForTrial()
	if getenv("STOKER_LOG_LEVEL") == "" {
		vars.LogLevel = slog.LevelWarn
	}

	routes, err := listenOnLoopback(getenv, "STOKER_LISTEN", admin.Service.Addr)
	if err != nil {
		return err
	}
	defer func() { _ = routes.Close() }()
	clients, err := listenOnLoopback(getenv, "STOKER_PROXY_LISTEN", proxy.DefaultAddr)
	if err != nil {
		return err
	}
	defer func() { _ = clients.Close() }()

	report.proxyAddr = clients.Addr().String()
	report.adminURL = "http://" + routes.Addr().String()
	serve := func(ctx context.Context, setUp <-chan struct{}) error {
		all := process.Combine(string(hint.Stoker), admin.Service, worker.Service, invalidator.Service, proxy.ServiceOn(clients, setUp))
		return all.ServeLogged(ctx, vars, routes)
	}
	return trial.Trial{
		Env:    vars,
		Path:   report.path,
		Serve:  serve,
		API:    api.Client{URL: report.adminURL, Token: vars.AdminToken, User: getenv("USER")},
		Report: report,
	}.Run(ctx)
}

// listenOnLoopback opens the address in a variable. If that is not set, it opens the usual one, or else any.
func listenOnLoopback(getenv func(string) string, variable, usual string) (net.Listener, error) {
	if getenv(variable) == "" {
		listener, err := net.Listen("tcp", usual)
		if errors.Is(err, syscall.EADDRINUSE) {
			return net.Listen("tcp", "127.0.0.1:0")
		}
		return listener, err
	}

	addr, err := net.ResolveTCPAddr("tcp", getenv(variable))
	if err != nil || !addr.IP.IsLoopback() {
		return nil, fmt.Errorf("%s is %q, and a trial listens only on loopback: unset it, or use an address such as %s",
			variable, getenv(variable), usual)
	}
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, fmt.Errorf("%w: unset %s, or set it to a free port", err, variable)
	}
	return listener, nil
}
