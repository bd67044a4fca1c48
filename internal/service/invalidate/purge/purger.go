// Package purge purges the CDN, after Redis and L1 and once more after a delay. It has tiers
// and consumer groups of its own, so a slow CDN never delays those tiers.
//
// Read stream.go first: it has the loop that gathers invalidations into rounds and purges each.
// purger.go runs a stream for each endpoint, sources.go feeds it, and sender.go paces and retries the calls.
// What to purge
// and when is decided in internal/core/purging, and the calls are made by internal/store/cdn.
package purge

import (
	"context"
	"fmt"
	"hash/crc32"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/store/cdn"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// Group is the consumer group of the purgers. With several endpoints, it begins the name of each one's group.
const Group = "stoker-cdn"

// Purger purges for capture in its process, and for the partitions that it is given.
type Purger struct {
	states  *control.Watcher
	db      control.Conn
	bus     *kafka.Bus // nil with no Kafka
	secrets cdn.Secrets
	// cleared returns once Redis has every invalidation that has been captured, and has told every L1.
	cleared  func(context.Context) error
	log      *slog.Logger
	lags     *activity.Lags
	receipts kafka.ReceiptWriter
	problems sync.Map // from a *stream to the string that says why its calls fail

	waiting   prometheus.Gauge
	collapses prometheus.Counter
	calls     *prometheus.CounterVec
}

// New returns a Purger that does nothing until Run.
func New(
	states *control.Watcher, db control.Conn, bus *kafka.Bus, secrets cdn.Secrets, cleared func(context.Context) error,
	lags *activity.Lags, log *slog.Logger, metrics prometheus.Registerer,
) *Purger {
	auto := promauto.With(metrics)
	return &Purger{
		states:   states,
		db:       db,
		bus:      bus,
		secrets:  secrets,
		cleared:  cleared,
		log:      log,
		lags:     lags,
		receipts: kafka.ReceiptWriter{Tier: events.TierCDN},
		waiting: auto.NewGauge(prometheus.GaugeOpts{
			Name: "stoker_cdn_backlog", Help: "Tags and URLs that wait for their round of purging.",
		}),
		collapses: auto.NewCounter(prometheus.CounterOpts{
			Name: "stoker_cdn_collapses_total", Help: "Times that a family's tag took the place of a backlog.",
		}),
		calls: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "stoker_cdn_calls_total", Help: "Calls to the CDN: accepted, throttled or failed.",
		}, []string{"outcome"}),
	}
}

// debtPatience is how long a purge may be late before Postgres records it, and the slot moves on.
const debtPatience = 10 * time.Second

// Tiers returns a tier of the direct route for each endpoint.
func (p *Purger) Tiers(settings *config.Config) []direct.Tier {
	if settings.CDN.Provider == "" {
		return nil
	}
	var tiers []direct.Tier
	for _, to := range targetsOf(settings.CDN.Endpoints) {
		serve := func(ctx context.Context, queue *direct.Queue) {
			s := newStream(p, to)
			s.isDirect = true
			_ = s.run(ctx, func(ctx context.Context) error {
				s.readQueue(ctx, queue)
				return nil
			})
		}
		tiers = append(tiers, direct.Tier{Kind: direct.Later, Name: to.group, Patience: debtPatience + settings.CDN.RepeatAfter, Serve: serve})
	}
	return tiers
}

// Run purges for the messages in Kafka whenever the configuration has a CDN, until ctx ends.
func (p *Purger) Run(ctx context.Context) {
	loop.Every(ctx, p.log, "purge the CDN", gather, p.runStreams)
}

// runStreams purges the present endpoints, until the configuration has others or no CDN.
func (p *Purger) runStreams(ctx context.Context) error {
	settings := p.states.Current().Config.CDN
	if settings.Provider == "" {
		return nil
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error {
		defer cancel()
		p.awaitOtherEndpoints(ctx, settings.Endpoints)
		return nil
	})
	tasks.Go(func() error {
		p.receipts.Run(ctx, p.bus)
		return nil
	})
	for _, to := range targetsOf(settings.Endpoints) {
		s := newStream(p, to)
		consume := func(ctx context.Context) error {
			return p.bus.Consume(ctx, kafka.Invalidations, to.group, s.readPartition)
		}
		tasks.Go(func() error { return s.run(ctx, consume) })
	}
	return tasks.Wait()
}

// awaitOtherEndpoints returns once the configuration has other endpoints or no CDN, or ctx has ended.
func (p *Purger) awaitOtherEndpoints(ctx context.Context, endpoints []string) {
	for loop.Sleep(ctx, time.Second) {
		settings := p.states.Current().Config.CDN
		if settings.Provider == "" || !slices.Equal(settings.Endpoints, endpoints) {
			return
		}
	}
}

// target is what one stream purges, and the consumer group that records how far it has come.
type target struct {
	group     string
	endpoints []string // one, or none for the provider's usual API
}

// targetsOf gives each endpoint a group of its own, so that one which is down delays no other.
func targetsOf(endpoints []string) []target {
	if len(endpoints) <= 1 {
		return []target{{group: Group, endpoints: endpoints}}
	}
	var targets []target
	for _, endpoint := range slices.Compact(slices.Sorted(slices.Values(endpoints))) {
		group := fmt.Sprintf("%s-%08x", Group, crc32.ChecksumIEEE([]byte(endpoint)))
		targets = append(targets, target{group: group, endpoints: []string{endpoint}})
	}
	return targets
}

// Problem says why the purges of some endpoint are failing, or is empty.
func (p *Purger) Problem() string {
	problem := ""
	for _, why := range p.problems.Range {
		problem = why.(string)
	}
	return problem
}
