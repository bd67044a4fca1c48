package process

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/controller"
	"github.com/stokercache/stoker/internal/service/admin/dashboard"
	"github.com/stokercache/stoker/internal/service/capture"
	"github.com/stokercache/stoker/internal/service/invalidate"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/migrate"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/cache"
)

// The services.
var (
	Admin       = Service{"admin", "127.0.0.1:7470", runAdmin}
	Worker      = Service{"warmup-worker", "127.0.0.1:7471", runWorker}
	Invalidator = Service{"invalidator", "127.0.0.1:7472", runInvalidator}
	Proxy       = Service{"proxy", "127.0.0.1:7473", runProxy}
)

// workerConns is enough for the highest warmup.queries. Claims set the real limit.
const workerConns = 65

func runAdmin(ctx context.Context, p *process) error {
	if p.env.ViewToken != "" && (p.env.AdminToken == "" || p.env.AdminToken == p.env.ViewToken) {
		return errors.New("STOKER_VIEW_TOKEN needs a STOKER_ADMIN_TOKEN that differs from it")
	}
	dashboard.Mount(p.mux)
	var routes atomic.Pointer[http.Handler]
	p.mux.Handle("/v1/", p.guard.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h := routes.Load(); h != nil {
			(*h).ServeHTTP(w, r)
		} else {
			api.Fail(w, http.StatusServiceUnavailable, "the admin service is not ready: "+fmt.Sprint(p.problem()))
		}
	})))

	if err := p.await(ctx, "migrate the schema", func(ctx context.Context) error { return migrate.Up(ctx, p.db) }); err != nil {
		return err
	}
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	client, err := p.openCache(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	rows, err := origin.Open(ctx, p.env.DatabaseURL, "", 2)
	if err != nil {
		return err
	}
	defer rows.Close()

	c := controller.New(controller.Parts{DB: p.db, States: p.states, Fleet: p.fleet, Bus: p.bus, Cache: client, Origin: rows}, p.log, p.metrics)
	routes.Store(new(api.Handler(c, client)))
	p.unready.Store(new(func() error { return nil }))
	c.Run(ctx)
	return nil
}

func runWorker(ctx context.Context, p *process) error {
	defer spareCollections()()
	rows, err := origin.Open(ctx, p.env.DatabaseURL, p.env.ReplicaURL, workerConns)
	if err != nil {
		return err
	}
	defer rows.Close()
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	p.unready.Store(new(func() error { return p.bus.Joined(kafka.WorkerGroup) }))
	return warmup.New(p.db, p.states, p.fleet, rows, p.log, p.metrics).Run(ctx, p.bus)
}

func runInvalidator(ctx context.Context, p *process) error {
	defer spareCollections()()
	if err := p.awaitState(ctx); err != nil {
		return err
	}
	rows, err := origin.Open(ctx, p.env.DatabaseURL, "", 1)
	if err != nil {
		return err
	}
	defer rows.Close()
	// Only a purger needs a client, which follows every shard.
	var client *cache.Client
	defer func() {
		if client != nil {
			client.Close()
		}
	}()
	var opening sync.Mutex
	cleared := func(ctx context.Context) (err error) {
		opening.Lock()
		if client == nil {
			client, err = p.openCache(ctx)
		}
		if opening.Unlock(); err != nil {
			return err
		}
		return client.Invalidate(ctx)
	}

	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	c := capture.New(capture.Parts{DB: p.db, ReplicationURL: p.env.ReplicationURL, States: p.states, Origin: rows, Fleet: p.fleet, Bus: p.bus}, p.log, p.metrics)
	secrets := purge.Secrets{Token: p.env.CDNToken, AWSKeyID: p.env.AWSKeyID, AWSSecret: p.env.AWSSecret, AWSSessionToken: p.env.AWSSessionToken}
	lag := promauto.With(p.metrics).NewHistogramVec(prometheus.HistogramOpts{
		Name: "stoker_invalidation_lag_seconds", Help: "From a commit or a heartbeat to each tier, for the oldest of each batch.", Buckets: prometheus.ExponentialBuckets(0.001, 2, 17),
	}, []string{"tier"})
	lags := &pulse.Lags{Also: func(tier pulse.Tier, d time.Duration) { lag.WithLabelValues(string(tier)).Observe(d.Seconds()) }}
	purger := purge.New(p.states, p.bus, secrets, cleared, lags, p.log, p.metrics)
	tasks.Go(func() {
		new(pulse.Sender).Run(ctx, p.log, p.db, func(elapsed time.Duration) pulse.Report {
			r := lags.Report(elapsed)
			r.CDNProblem = purger.Problem()
			return r
		})
	})
	tasks.Go(func() { c.Run(ctx) })
	tasks.Go(func() { purger.Run(ctx) })
	p.unready.Store(new(func() error { return errors.Join(c.Problem(), p.bus.Joined(kafka.InvalidatorGroup)) }))
	applier := invalidate.New(p.states, p.fleet, p.env.RedisTimeout, lags, p.log, p.metrics)
	tasks.Go(func() { applier.Repeat(ctx, p.bus) })
	return applier.Run(ctx, p.bus)
}

func (p *process) openCache(ctx context.Context) (client *cache.Client, err error) {
	err = loop.Retry(ctx, p.log, "open the cache", func(ctx context.Context) (err error) {
		client, err = cache.Open(ctx, p.env.DatabaseURL, cache.WithName(string(p.env.Name)), cache.WithRedis(cache.RedisOptions(shards.OptionsOf(p.env))),
			cache.WithSchemaDatabase(p.env.SchemaDatabase), cache.WithReplica(""), cache.WithLogger(p.log), cache.WithL1Size(0), cache.WithMaxQueries(2))
		return err
	})
	return client, err
}
