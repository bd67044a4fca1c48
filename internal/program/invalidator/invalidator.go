// Package invalidator wires the invalidator. It runs three parts side by side: service/capture turns changed rows into
// invalidations, service/invalidate clears their keys from the shards, and the purger clears them from a CDN.
package invalidator

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/program/backend"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/capture"
	"github.com/stokercache/stoker/internal/service/invalidate"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
	"github.com/stokercache/stoker/internal/store/cdn"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/cache"
)

// Service is the invalidator. It is ready while capture has no problem and, if clears go through Kafka, it is in its group.
var Service = process.Service{
	Name:          "invalidator",
	Addr:          "127.0.0.1:7472",
	TokenVariable: "STOKER_VIEW_TOKEN",
	Needs:         backend.Needs,
	Wire:          backend.Wire(run),
}

// originConns bounds capture's connections to the application's tables.
const originConns = 1

func run(ctx context.Context, proc backend.Process) error {
	dropBallast := process.SpareCollections()
	defer dropBallast()

	if err := proc.AwaitOwnState(ctx); err != nil {
		return err
	}
	rows, err := origin.Open(ctx, proc.Env.DatabaseURL, "", originConns)
	if err != nil {
		return err
	}
	defer rows.Close()
	client := &lazyClient{open: proc.OpenCache}
	defer client.close()

	// The tasks have ended before anything above is closed.
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()

	lags := newLags(proc.Metrics)
	applier := invalidate.New(proc.DB, proc.States, proc.Fleet, proc.Env.RedisTimeout, lags, proc.Log, proc.Metrics)
	purger := purge.New(proc.States, proc.DB.Conn, proc.Bus, cdnSecrets(proc.Env), client.awaitCleared, lags, proc.Log, proc.Metrics)
	capturer := capture.New(capture.Parts{
		DB:             proc.DB,
		ReplicationURL: proc.Env.ReplicationURL,
		States:         proc.States,
		Origin:         rows,
		Fleet:          proc.Fleet,
		Bus:            proc.Bus,
		Lags:           lags,
		Tiers:          func(c *config.Config) []direct.Tier { return append(applier.Tiers(c), purger.Tiers(c)...) },
	}, proc.Log, proc.Metrics)
	report := func(elapsed time.Duration) activity.Report {
		report := lags.Report(elapsed)
		report.CDNProblem = purger.Problem()
		return report
	}
	tasks.Go(func() { new(pulse.Sender).Run(ctx, proc.Log, proc.DB, report) })
	tasks.Go(func() { capturer.Run(ctx) })
	proc.ReadyUnless(func() error { return errors.Join(capturer.Problem(), proc.Joined(kafka.InvalidatorGroup)) })

	if proc.Bus == nil {
		<-ctx.Done()
		return nil
	}
	tasks.Go(func() { purger.Run(ctx) })
	tasks.Go(func() { applier.Repeat(ctx, proc.Bus) })
	return applier.Run(ctx, proc.Bus, proc.DB.Conn)
}

func cdnSecrets(e env.Env) cdn.Secrets {
	return cdn.Secrets{Token: e.CDNToken, AWSKeyID: e.AWSKeyID, AWSSecret: e.AWSSecret, AWSSessionToken: e.AWSSessionToken}
}

// newLags returns a record of the lags that also feeds their histogram.
func newLags(metrics prometheus.Registerer) *activity.Lags {
	histogram := promauto.With(metrics).NewHistogramVec(prometheus.HistogramOpts{
		Name:    "stoker_invalidation_lag_seconds",
		Help:    "From a commit or a heartbeat to each tier, for the oldest of each batch.",
		Buckets: prometheus.ExponentialBuckets(0.001, 2, 17),
	}, []string{"tier"})
	observe := func(tier activity.Tier, lag time.Duration) {
		histogram.WithLabelValues(string(tier)).Observe(lag.Seconds())
	}
	return &activity.Lags{Also: observe}
}

// lazyClient opens its client at the first use. A client follows every shard, and only a purger with a CDN needs one.
type lazyClient struct {
	open func(context.Context) (*cache.Client, error)

	mu     sync.Mutex
	client *cache.Client
}

func (l *lazyClient) get(ctx context.Context) (*cache.Client, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var err error
	if l.client == nil {
		l.client, err = l.open(ctx)
	}
	return l.client, err
}

// awaitCleared waits until the shards have caught up with the commits made so far, by invalidating no keys.
func (l *lazyClient) awaitCleared(ctx context.Context) error {
	client, err := l.get(ctx)
	if err != nil {
		return err
	}
	return client.Invalidate(ctx)
}

// close may be called only after the last use.
func (l *lazyClient) close() {
	if l.client != nil {
		l.client.Close()
	}
}
