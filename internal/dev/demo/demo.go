// Package demo resizes a cache under load, cold and with Stoker, on servers of its own.
// Read demo.go first. live.go shows generated traffic second by second, and replay.go a recorded trace.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/program/process"
)

// Command returns the demo command.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Resize a live cache, cold and with Stoker, on private servers", Args: cobra.NoArgs,
		Example: "  go run ./cmd/demo --keep\n  go run ./cmd/demo --trace orm-busy.trace.xz",
	}
	var o options
	cmd.Flags().StringVar(&o.trace, "trace", "",
		"replay this file: big-endian 32-bit keys or a key on each line, plain, xz or gzip")
	cmd.Flags().BoolVar(&o.keep, "keep", false, "leave the stack up, with a proxy, until Ctrl-C, and print the variables to export")
	cmd.Flags().IntVar(&o.seconds, "seconds", 12, "how long to watch each resize (2 to 600)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := run(cmd.Context(), cmd.OutOrStdout(), o)
		if err != nil && cmd.Context().Err() != nil {
			cmd.PrintErrln("Interrupted. The servers have been stopped.")
			return process.Exit(130)
		}
		return err
	}
	return cmd
}

// options is the command's flags.
type options struct {
	trace   string
	keep    bool
	seconds int
}

// Shop is a deployment on the ticket shop's schema, with four Redis servers for it to use.
type Shop struct {
	*stack.Stack
	DB     *pgxpool.Pool
	Shards []move.Shard
	Out    io.Writer
}

func (s *Shop) printf(format string, args ...any) { _, _ = fmt.Fprintf(s.Out, format+"\n", args...) }

// run shows one of the two demos, and then stops all that it has started.
func run(ctx context.Context, out io.Writer, flags options) (err error) {
	if flags.seconds < 2 || flags.seconds > 600 {
		return fmt.Errorf("--seconds is %d: use 2 to 600", flags.seconds)
	}
	var trace workload.Trace
	if flags.trace != "" {
		trace, err = workload.ReadTrace(flags.trace)
		if err != nil {
			return err
		}
	}

	var cleanUp []func() error
	defer func() {
		for _, undo := range slices.Backward(cleanUp) {
			err = errors.Join(err, undo())
		}
	}()
	shop, err := open(ctx, out, func(undo func() error) { cleanUp = append(cleanUp, undo) })
	if err != nil {
		return err
	}

	if trace != nil {
		err = shop.showTrace(ctx, trace)
	} else {
		err = shop.showLive(ctx, flags.seconds)
	}
	if err != nil || !flags.keep {
		return err
	}

	if err := shop.startProxy(ctx); err != nil {
		return err
	}
	shop.invite()
	if trace == nil {
		err = shop.idle(ctx)
	} else {
		<-ctx.Done()
	}
	if ctx.Err() != nil {
		return nil // Ctrl-C is how a kept stack is meant to end
	}
	return err
}

// startProxy starts a proxy on a free port.
func (s *Shop) startProxy(ctx context.Context) (err error) {
	s.Env.ProxyListen, err = local.FreeAddr()
	if err != nil {
		return err
	}
	if _, err := s.Start(stack.Proxy); err != nil {
		return err
	}
	return s.AwaitReady(ctx)
}

// invite says how to use the stack from another terminal.
func (s *Shop) invite() {
	s.printf("\nThe stack stays up until Ctrl-C. In another terminal:\n")
	s.printf("export STOKER_DATABASE_URL='%s'", s.Env.DatabaseURL)
	s.printf("export STOKER_KAFKA_BROKERS=%s", s.Env.KafkaBrokers[0])
	s.printf("export STOKER_ADMIN_URL=%s", s.Admin.URL)
	s.printf("export STOKER_ADMIN_TOKEN=%s", s.Admin.Token)
	s.printf("go run ./cmd/stoker status")
	s.printf("go run ./cmd/stoker shard add s4 %s --wait", s.Shards[3].Addr)
	s.printf("redis-cli -p %s GET event:42", local.Port(s.Env.ProxyListen))
	s.printf("\nThe dashboard: %s/#token=%s", s.Admin.URL, s.Admin.Token)
}

// open starts the servers and the services. It hands later the way to stop each, even if it then fails.
func open(ctx context.Context, out io.Writer, later func(undo func() error)) (*Shop, error) {
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	process.RouteRedisLog(log)
	shop := &Shop{Out: out}
	shop.printf("Starting Postgres, 4 Redis servers, an embedded Kafka-protocol broker and Stoker's services on loopback.")
	postgres, err := local.StartPostgres(ctx)
	if err != nil {
		return nil, err
	}
	later(postgres.Close)
	kafka, err := local.StartEmbeddedKafka(ctx)
	if err != nil {
		return nil, err
	}
	later(kafka.Close)
	for i := range 4 {
		redis, err := local.StartRedis(ctx)
		if err != nil {
			return nil, err
		}
		later(redis.Close)
		shop.Shards = append(shop.Shards, move.Shard{ID: fmt.Sprint("s", i+1), Addr: redis.Addr})
	}

	shop.Stack = &stack.Stack{Log: log, Env: env.Env{
		DatabaseURL:  local.PostgresURL(postgres.Addr, "postgres"),
		KafkaBrokers: []string{kafka.Addr},
		AdminToken:   rand.Text(),
		RedisTimeout: time.Second,
		ProxyClients: 1000,
		MaxQueries:   10,
		L1Bytes:      64 << 20,
		CDNToken:     os.Getenv("STOKER_CDN_TOKEN"),
	}}
	shop.DB, err = pgxpool.New(ctx, shop.Env.DatabaseURL)
	if err != nil {
		return nil, err
	}
	later(func() error {
		defer shop.DB.Close()
		return shop.Stop()
	})
	if _, err := shop.Start(stack.Admin, stack.Worker, stack.Invalidator); err != nil {
		return nil, err
	}
	return shop, shop.AwaitReady(ctx)
}

// Mode is how a shard joins.
type Mode struct {
	Name          string
	Prefill, Copy bool
}

// The modes.
var (
	Cold       = Mode{Name: "cold"}
	WarmupOnly = Mode{Name: "warm-up alone", Prefill: true}
	Stoker     = Mode{Name: "Stoker", Prefill: true, Copy: true}
)

// configure applies the families, with the warm-up settings of a mode.
func (s *Shop) configure(ctx context.Context, m Mode, families string) error {
	file := fmt.Appendf(nil, "version: 1\nwarmup: {prefill: %v, copy: %v}%s", m.Prefill, m.Copy, families)
	applied, err := s.Admin.Apply(ctx, file)
	if err != nil {
		return err
	}
	if len(applied.Pending) > 0 {
		return fmt.Errorf("families %v did not become active", applied.Pending)
	}
	return nil
}

// The demo's three moves: the first three shards join, the fourth joins, and the fourth leaves.
func (s *Shop) first() move.Request  { return move.Request{Kind: move.Add, Shards: s.Shards[:3]} }
func (s *Shop) grow() move.Request   { return move.Request{Kind: move.Add, Shards: s.Shards[3:]} }
func (s *Shop) shrink() move.Request { return move.Request{Kind: move.Remove, Shards: s.Shards[3:]} }

// warmupLoad is the keys that the workers have read from Postgres, and their queries.
type warmupLoad struct{ keys, queries int64 }

// warmupSince returns the workers' load beyond an earlier reading. The zero value gives all of it.
func (s *Shop) warmupSince(ctx context.Context, before warmupLoad) (warmupLoad, error) {
	keys, err := s.Metric(ctx, "stoker_warmup_loaded_keys_total")
	if err != nil {
		return warmupLoad{}, err
	}
	queries, err := s.Metric(ctx, "stoker_warmup_queries_total")
	if err != nil {
		return warmupLoad{}, err
	}
	return warmupLoad{keys: int64(keys) - before.keys, queries: int64(queries) - before.queries}, nil
}
