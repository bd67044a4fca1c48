// Package backend is the wiring that the admin service, the warm-up worker and the invalidator share and the proxy
// must not link: the connection to Kafka, and the readiness that depends on it.
package backend

import (
	"context"
	"log/slog"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

// Needs is the process.Service.Needs of a service that Wire wires.
const Needs = "STOKER_DATABASE_URL, and uses Kafka if STOKER_KAFKA_BROKERS is set"

// Process is a process.Process that may have Kafka too.
type Process struct {
	*process.Process
	Bus *kafka.Bus // nil if STOKER_KAFKA_BROKERS is not set
}

// Wire makes a process.Service.Wire of run. The service is ready only while Postgres answers, and Kafka too if clears go through it.
func Wire(run func(context.Context, Process) error) func(*process.Process) (process.Wiring, error) {
	return func(given *process.Process) (process.Wiring, error) {
		bus, err := busOf(given)
		if err != nil {
			return process.Wiring{}, err
		}
		p := Process{Process: given, Bus: bus}
		return process.Wiring{Run: func(ctx context.Context) error { return run(ctx, p) }, Ping: p.ping}, nil
	}
}

// busOf returns the one Bus of all parts of a process, or nil if there is no Kafka.
func busOf(p *process.Process) (*kafka.Bus, error) {
	if len(p.Env.KafkaBrokers) == 0 {
		return nil, nil
	}
	return process.Shared(p, func(log *slog.Logger) (*kafka.Bus, func(), error) {
		bus, err := kafka.New(p.Env, log, p.Metrics)
		return bus, func() { bus.Close() }, err
	})
}

func (p Process) ping(ctx context.Context) error {
	if _, err := p.States.Refresh(ctx); err != nil {
		return err
	}
	switch {
	case !p.ViaKafka():
		return nil
	case p.Bus == nil:
		return config.ErrNeedsKafka
	}
	return p.Bus.Ping(ctx)
}

// ViaKafka reports whether clears go through Kafka, by the last state that was read. There must be one.
func (p Process) ViaKafka() bool {
	return p.States.Current().Config.Route(p.Bus != nil) == config.ViaKafka
}

// Joined returns why the process is not in a consumer group, if the deployment cannot work without that.
func (p Process) Joined(group string) error {
	if p.Bus == nil || !p.ViaKafka() {
		return nil
	}
	return p.Bus.Joined(group)
}

// AwaitState waits until the deployment's state has been read once.
func (p Process) AwaitState(ctx context.Context) error {
	return p.Await(ctx, "read the ring", func(ctx context.Context) error {
		_, err := p.States.Refresh(ctx)
		return err
	})
}

// AwaitOwnState is AwaitState for a service that has nothing to do in a copy of the database.
func (p Process) AwaitOwnState(ctx context.Context) error {
	return p.Await(ctx, "read the ring", func(ctx context.Context) error {
		state, err := p.States.Refresh(ctx)
		if err != nil {
			return err
		}
		return state.CheckOwn()
	})
}

// OpenCache tries until it has a client for the service's own use. That client has no L1 and reads from no replica.
func (p Process) OpenCache(ctx context.Context) (*cache.Client, error) {
	var client *cache.Client
	err := loop.Retry(ctx, p.Log, "open the cache", func(ctx context.Context) (err error) {
		client, err = cache.Open(ctx, p.Env.DatabaseURL,
			cache.WithName(string(p.Env.Name)),
			cache.WithRedis(cache.RedisOptions(shards.OptionsOf(p.Env))),
			cache.WithSchemaDatabase(p.Env.SchemaDatabase),
			cache.WithReplica(""),
			cache.WithLogger(p.Log),
			cache.WithL1Size(0),
			cache.WithMaxQueries(2),
		)
		return err
	})
	return client, err
}
