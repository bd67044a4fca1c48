package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/format/hint"
)

// shutdownTimeout is how long a program waits for its service once it has been told to stop.
const shutdownTimeout = 10 * time.Second

// Program returns the root command of a service that has a program to itself.
func (s Service) Program(short string) *cobra.Command {
	root := s.Command(s.Name, short)
	root.AddCommand(s.ReadyCommand())
	return root
}

// Command returns the command that runs the service from the environment.
func (s Service) Command(use, short string) *cobra.Command {
	return &cobra.Command{
		Use:   use,
		Short: short,
		Long: short + ".\n\nIt needs " + s.Needs + ".\n" +
			"It serves /healthz, /readyz and /metrics on STOKER_LISTEN (default " + s.Addr + ").",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return s.ServeFromEnv(cmd.Context()) },
	}
}

// ServeFromEnv is Serve with what belongs to the whole process: its variables, its log, and a bound on the shutdown.
func (s Service) ServeFromEnv(ctx context.Context) error {
	e, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return err
	}
	listener, err := s.Listen(e)
	if err != nil {
		return err
	}
	return s.ServeLogged(ctx, e, listener)
}

// ServeLogged is Serve with the log of the whole process, and a bound on the shutdown.
func (s Service) ServeLogged(ctx context.Context, e env.Env, listener net.Listener) error {
	log := newLog(e, hint.Program(s.Name))
	RouteRedisLog(log)

	done := make(chan error, 1)
	go func() { done <- s.Serve(ctx, e, log, listener) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		log.Info("shutting down", "service", s.Name)
	}

	select {
	case err := <-done:
		return err
	case <-time.After(shutdownTimeout):
		return fmt.Errorf("gave up on a clean shutdown after %v; another process will resume the work", shutdownTimeout)
	}
}

// Listen opens the port of the HTTP routes. It refuses one that strangers could use, unless e says that this is meant.
func (s Service) Listen(e env.Env) (net.Listener, error) {
	addr, err := net.ResolveTCPAddr("tcp", cmp.Or(e.Listen, s.Addr))
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_LISTEN to HOST:PORT", err)
	}
	openToAnyone := !addr.IP.IsLoopback() && guardOf(e).Open()
	if openToAnyone && !e.InsecureListen {
		return nil, fmt.Errorf("STOKER_LISTEN is beyond loopback, and would be open to anyone: "+
			"set %s, or STOKER_INSECURE_LISTEN=true if that is meant", s.TokenVariable)
	}

	listener, err := net.Listen("tcp", addr.String())
	anyPortWillDo := e.Listen == "" && !s.KeepsAddr
	if errors.Is(err, syscall.EADDRINUSE) && anyPortWillDo {
		// A second instance on one machine starts with no setting of its own.
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_LISTEN to a free HOST:PORT", err)
	}
	return listener, nil
}
