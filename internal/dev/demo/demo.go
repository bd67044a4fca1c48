// Package demo resizes a cache under load, cold and with Stoker, on servers of its own.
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
	cmd.Flags().StringVar(&o.trace, "trace", "", "replay this file: big-endian 32-bit keys or a key on each line, plain, xz or gzip")
	cmd.Flags().BoolVar(&o.keep, "keep", false, "leave the stack up until Ctrl-C, and print the variables to export")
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

func run(ctx context.Context, out io.Writer, o options) (err error) {
	if o.seconds < 2 || o.seconds > 600 {
		return fmt.Errorf("--seconds is %d: use 2 to 600", o.seconds)
	}
	var trace workload.Trace
	if o.trace != "" {
		if trace, err = workload.ReadTrace(o.trace); err != nil {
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
		err = shop.showLive(ctx, o.seconds)
	}
	if err == nil && o.keep {
		shop.printf("\nThe stack stays up until Ctrl-C. In another terminal:\n")
		shop.printf("export STOKER_DATABASE_URL='%s'\nexport STOKER_KAFKA_BROKERS=%s\nexport STOKER_ADMIN_URL=%s\nexport STOKER_ADMIN_TOKEN=%s",
			shop.Env.DatabaseURL, shop.Env.KafkaBrokers[0], shop.Admin.URL, shop.Admin.Token)
		shop.printf("go run ./cmd/admin status\ngo run ./cmd/admin shard add s4 %s --wait", shop.Shards[3].Addr)
		shop.printf("\nThe dashboard: %s/#token=%s", shop.Admin.URL, shop.Admin.Token)
		if trace == nil {
			err = shop.idle(ctx)
		}
		if err == nil {
			<-ctx.Done()
		}
	}
	return err
}

// open starts the servers and the services.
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
		DatabaseURL: local.PostgresURL(postgres.Addr, "postgres"), KafkaBrokers: []string{kafka.Addr}, AdminToken: rand.Text(), RedisTimeout: time.Second,
		CDNToken: os.Getenv("STOKER_CDN_TOKEN"),
	}}
	if shop.DB, err = pgxpool.New(ctx, shop.Env.DatabaseURL); err != nil {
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
	Cold       = Mode{"cold", false, false}
	WarmupOnly = Mode{"warm-up alone", true, false}
	Stoker     = Mode{"Stoker", true, true}
)

func (s *Shop) configure(ctx context.Context, m Mode, families string) error {
	applied, err := s.Admin.Apply(ctx, fmt.Appendf(nil, "version: 1\nwarmup: {prefill: %v, copy: %v}%s", m.Prefill, m.Copy, families))
	if err == nil && len(applied.Pending) > 0 {
		err = fmt.Errorf("families %v did not become active", applied.Pending)
	}
	return err
}

func (s *Shop) first() move.Request  { return move.Request{Kind: move.Add, Shards: s.Shards[:3]} }
func (s *Shop) grow() move.Request   { return move.Request{Kind: move.Add, Shards: s.Shards[3:]} }
func (s *Shop) shrink() move.Request { return move.Request{Kind: move.Remove, Shards: s.Shards[3:]} }

// warmupReads returns the keys that the workers have read from Postgres, and their queries.
func (s *Shop) warmupReads(ctx context.Context) (keys, queries int64, _ error) {
	k, err1 := s.Metric(ctx, "stoker_warmup_loaded_keys_total")
	q, err2 := s.Metric(ctx, "stoker_warmup_queries_total")
	return int64(k), int64(q), errors.Join(err1, err2)
}
