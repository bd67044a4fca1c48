package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
)

const shutdownTimeout = 10 * time.Second

// Program returns the root command of a service that has a program to itself.
func (s Service) Program(short string) *cobra.Command {
	root := s.Command(s.Name, short)
	root.AddCommand(s.ReadyCommand())
	return root
}

// Command returns the command that runs the service from the environment.
func (s Service) Command(use, short string) *cobra.Command {
	needs := "STOKER_DATABASE_URL and STOKER_KAFKA_BROKERS, and waits for both servers"
	if s.Name == Proxy.Name {
		needs = "STOKER_DATABASE_URL, and takes clients on STOKER_PROXY_LISTEN (default 127.0.0.1:7379)"
	}
	return &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		Long: short + ".\n\nIt needs " + needs + ".\n" +
			"It serves /healthz, /readyz and /metrics on STOKER_LISTEN (default " + s.Addr + ").",
		RunE: func(cmd *cobra.Command, _ []string) error { return s.main(cmd.Context()) },
	}
}

func (s Service) main(ctx context.Context) error {
	e, err := env.Load(ctx, os.Getenv)
	if err != nil {
		return err
	}
	options := &slog.HandlerOptions{Level: e.LogLevel}
	log := slog.New(slog.NewTextHandler(os.Stderr, options))
	if e.LogFormat == "json" {
		log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	RouteRedisLog(log)

	listener, err := s.listen(e)
	if err != nil {
		return err
	}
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

// RouteRedisLog sends go-redis's own lines, which repeat errors that are logged anyway, to the debug level.
func RouteRedisLog(log *slog.Logger) { redis.SetLogger(redisLog{log}) }

type redisLog struct{ *slog.Logger }

func (l redisLog) Printf(ctx context.Context, format string, args ...any) {
	l.DebugContext(ctx, fmt.Sprintf(format, args...))
}

func (s Service) listen(e env.Env) (net.Listener, error) {
	addr, err := net.ResolveTCPAddr("tcp", cmp.Or(e.Listen, s.Addr))
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_LISTEN to HOST:PORT", err)
	}
	if !addr.IP.IsLoopback() && guardOf(e).Open() && !e.InsecureListen {
		return nil, fmt.Errorf("STOKER_LISTEN is beyond loopback, and would be open to anyone: set %s, or STOKER_INSECURE_LISTEN=true if that is meant",
			map[bool]string{true: "STOKER_ADMIN_TOKEN", false: "STOKER_VIEW_TOKEN"}[s.Name == Admin.Name])
	}
	listener, err := net.Listen("tcp", addr.String())
	if errors.Is(err, syscall.EADDRINUSE) && e.Listen == "" && s.Name != Admin.Name {
		listener, err = net.Listen("tcp", "127.0.0.1:0") // a second one on this machine
	}
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_LISTEN to a free HOST:PORT", err)
	}
	return listener, nil
}
