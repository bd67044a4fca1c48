// Package purge purges the CDN, after Redis and L1 and once more after a delay. It
// has a consumer group of its own, so it never holds up those tiers.
package purge

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// Group is the consumer group of the purgers.
	Group = "stoker-cdn"
	// gather is the least time between two rounds, in which purges merge.
	gather = 100 * time.Millisecond
	// maxRepeats bounds the items that wait for their second purge.
	maxRepeats = 500_000
)

// Purger purges for the partitions that its process is given.
type Purger struct {
	states  *control.Watcher
	bus     *kafka.Bus
	secrets Secrets
	// cleared returns once Redis has every invalidation that is in Kafka, and has told every L1.
	cleared  func(context.Context) error
	log      *slog.Logger
	lags     *pulse.Lags
	receipts kafka.ReceiptWriter
	problems sync.Map // a *stream to why its calls fail

	waiting   prometheus.Gauge
	collapses prometheus.Counter
	calls     *prometheus.CounterVec
}

// stream purges one endpoint. Each has a consumer group, so that one which is down holds up no other.
type stream struct {
	*Purger
	endpoints []string // none for a provider's own
	sender    sender
	arrived   flight.Signal

	mu       sync.Mutex
	incoming round
	shown    int // its part of waiting
	serving  int // partitions
}

// round is purges that are made together, and the offsets that they account for.
type round struct {
	backlog purging.Backlog
	offsets map[*kafka.Partition]int64
	oldest  time.Time // of the commits that asked for them; zero if not known
	due     time.Time // for the second purge
}

func newRound() round {
	return round{backlog: purging.Backlog{}, offsets: map[*kafka.Partition]int64{}}
}

// New returns a Purger that does nothing until Run.
func New(states *control.Watcher, b *kafka.Bus, secrets Secrets, cleared func(context.Context) error, lags *pulse.Lags, log *slog.Logger, metrics prometheus.Registerer) *Purger {
	auto := promauto.With(metrics)
	return &Purger{
		states: states, bus: b, secrets: secrets, cleared: cleared, lags: lags, log: log, receipts: kafka.ReceiptWriter{Tier: events.TierCDN},
		waiting:   auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_cdn_backlog", Help: "Tags and URLs that wait for their round of purging."}),
		collapses: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_cdn_collapses_total", Help: "Times that a family's tag took the place of a backlog."}),
		calls:     auto.NewCounterVec(prometheus.CounterOpts{Name: "stoker_cdn_calls_total", Help: "Calls to the CDN: accepted, throttled or failed."}, []string{"outcome"}),
	}
}

// Run purges whenever the configuration has a CDN, until ctx ends.
func (p *Purger) Run(ctx context.Context) {
	loop.Every(ctx, p.log, "purge the CDN", gather, func(ctx context.Context) error {
		began := p.states.Current().Config.CDN
		if began.Provider == "" {
			return nil
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		tasks, ctx := errgroup.WithContext(ctx)
		tasks.Go(func() error {
			defer cancel()
			for now := began; now.Provider != "" && slices.Equal(now.Endpoints, began.Endpoints) && loop.Sleep(ctx, time.Second); {
				now = p.states.Current().Config.CDN
			}
			return nil
		})
		tasks.Go(func() error {
			p.receipts.Run(ctx, p.bus)
			return nil
		})
		if len(began.Endpoints) <= 1 {
			tasks.Go(func() error { return p.runStream(ctx, Group, began.Endpoints...) })
			return tasks.Wait()
		}
		for _, e := range slices.Compact(slices.Sorted(slices.Values(began.Endpoints))) {
			tasks.Go(func() error { return p.runStream(ctx, fmt.Sprintf("%s-%08x", Group, crc32.ChecksumIEEE([]byte(e))), e) })
		}
		return tasks.Wait()
	})
}

// Problem says why purges are failing, or is empty.
func (p *Purger) Problem() (text string) {
	for _, why := range p.problems.Range {
		text = why.(string)
	}
	return text
}

func (p *Purger) runStream(ctx context.Context, group string, endpoints ...string) error {
	s := &stream{Purger: p, endpoints: endpoints, incoming: newRound()}
	s.sender = sender{log: p.log, provider: s.provider, calls: p.calls, note: func(err error) {
		if err == nil {
			p.problems.Delete(s)
		} else {
			p.problems.Store(s, fmt.Sprintf("%.300s", err))
		}
	}}
	ctx, cancel := context.WithCancel(ctx)
	var purging sync.WaitGroup
	purging.Go(func() { s.purge(ctx) })
	err := p.bus.Consume(ctx, kafka.Invalidations, group, s.read)
	cancel()
	purging.Wait()
	s.show(0)
	p.problems.Delete(s)
	return err
}

// show runs under the lock.
func (p *stream) show(waiting int) {
	p.waiting.Add(float64(waiting - p.shown))
	p.shown = waiting
}

func (p *stream) provider(ctx context.Context) (cdn.Provider, float64, error) {
	c := p.states.Current().Config.CDN
	c.Endpoints = p.endpoints
	api, err := cdn.New(c, p.secrets)
	if err != nil {
		return api, 0, err
	}
	partitions, err := p.bus.Partitions(ctx, kafka.Invalidations)
	p.mu.Lock()
	defer p.mu.Unlock()
	return api, min(1, float64(max(1, p.serving))/float64(max(1, partitions))), err
}

// limit is the most that a round may have. By default it is what a minute's quota allows.
func (p *stream) limit() int {
	c := p.states.Current().Config.CDN
	api, _ := cdn.New(c, p.secrets) // the sender reports missing secrets
	perMinute := 60 * api.Rate
	if !api.ByItem {
		perMinute *= float64(api.TagsPerCall)
	}
	return cmp.Or(c.MaxBacklog, int(min(max(perMinute, 10), 10_000)))
}

// purge makes one round at a time. An offset is committed only after its second
// purge, so a restart repeats both.
func (p *stream) purge(ctx context.Context) {
	var repeats []round
	for loop.Sleep(ctx, gather) {
		arrived := p.arrived.Next()
		p.mu.Lock()
		fresh := p.incoming
		p.incoming = newRound()
		p.show(0)
		p.mu.Unlock()
		// Purged sooner, the CDN could fetch the old page again from Redis or L1.
		if len(fresh.backlog) > 0 && loop.Retry(ctx, p.log, "wait for Redis before the CDN", p.cleared) != nil {
			return
		}
		// A purge does not cancel a fetch in flight, which may have read the old value before now.
		fresh.due = time.Now().Add(p.states.Current().Config.CDN.RepeatAfter)
		all, matured := purging.Backlog{}, 0
		for all.Merge(fresh.backlog); matured < len(repeats) && !repeats[matured].due.After(time.Now()); matured++ {
			all.Merge(repeats[matured].backlog)
		}
		p.collapses.Add(float64(all.Shrink(p.limit())))
		if p.sender.send(ctx, all) != nil {
			return
		}
		if !fresh.oldest.IsZero() {
			p.lags.Observe(pulse.CDN, p.states.Age(fresh.oldest))
		}
		for _, r := range repeats[:matured] {
			for partition, next := range r.offsets {
				partition.Done(next)
			}
		}
		repeats = p.schedule(repeats[matured:], fresh)
		idle := time.Hour
		if len(repeats) > 0 {
			idle = time.Until(repeats[0].due)
		}
		loop.Wait(ctx, idle, arrived)
	}
}

// schedule adds a round that has been purged once to those that wait for their second time.
func (p *stream) schedule(repeats []round, r round) []round {
	if len(r.backlog) == 0 {
		if n := len(repeats); n > 0 {
			maps.Copy(repeats[n-1].offsets, r.offsets)
			return repeats
		}
		for partition, next := range r.offsets {
			partition.Done(next)
		}
		return nil
	}
	room := maxRepeats
	for _, earlier := range repeats {
		room -= earlier.backlog.Size()
	}
	r.backlog.Shrink(max(room, 0))
	for partition, next := range r.offsets {
		p.receipts.Add(partition.ID, next)
	}
	return append(repeats, r)
}
