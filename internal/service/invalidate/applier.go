// Package invalidate applies the messages on topic cache-invalidations to the
// shards, which pass them on to every L1.
package invalidate

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/redis/shards"
	"github.com/stokercache/stoker/pkg/events"
)

// Applier clears keys for the partitions that its process is given.
type Applier struct {
	states *control.Watcher
	fleet  *shards.Fleet
	log    *slog.Logger
	// patience is how long a shard may hold up a partition before its keys are set aside.
	patience time.Duration

	receipts kafka.ReceiptWriter
	repeats  bool // it is the one that Repeat has made

	cleared prometheus.Counter
	flushes *prometheus.CounterVec
	backlog prometheus.Gauge
	lags    *pulse.Lags
}

// New returns an Applier whose calls to a shard time out after timeout.
func New(states *control.Watcher, fleet *shards.Fleet, timeout time.Duration, lags *pulse.Lags, log *slog.Logger, metrics prometheus.Registerer) *Applier {
	auto := promauto.With(metrics)
	return &Applier{
		states: states, fleet: fleet, lags: lags, log: log, patience: timeout / 10, receipts: kafka.ReceiptWriter{Tier: events.TierRedis},
		cleared: auto.NewCounter(prometheus.CounterOpts{Name: "stoker_invalidated_keys_total", Help: "Keys cleared on all their holders."}),
		flushes: auto.NewCounterVec(prometheus.CounterOpts{Name: "stoker_flushes_total", Help: "Families flushed, by reason."}, []string{"family", "reason"}),
		backlog: auto.NewGauge(prometheus.GaugeOpts{Name: "stoker_invalidation_backlog", Help: "Keys and flushes set aside to be tried again."}),
	}
}

// Run applies invalidations until ctx ends.
func (a *Applier) Run(ctx context.Context, b *kafka.Bus) error {
	ctx, cancel := context.WithCancel(ctx)
	var writing sync.WaitGroup
	defer writing.Wait()
	defer cancel()
	writing.Go(func() { a.receipts.Run(ctx, b) })
	return b.Consume(ctx, kafka.Invalidations, kafka.InvalidatorGroup, func(ctx context.Context, p *kafka.Partition) { newLane(a, p).run(ctx) })
}

// outcome is what is left after one try.
type outcome struct {
	left   work
	state  *deployment.State // the present one after the try; nil if Postgres did not answer
	failed []topology.Node
	err    error
}

func (o *outcome) note(err error) {
	o.err = cmp.Or(o.err, err)
	failures, _ := errors.AsType[shards.Failures](err)
	for n := range failures {
		o.failed = append(o.failed, n)
	}
}

// apply tries w on all shards but those in skip, giving them until limit if that is not 0.
func (a *Applier) apply(ctx context.Context, w work, limit time.Duration, skip []topology.Node) outcome {
	for state := a.states.Current(); ; {
		o := a.try(ctx, state, w, limit, skip)
		// Without this second look: a new ring gives the key to another shard; a
		// reader leases it there and reads the old row; the write commits; we clear
		// the old holder alone; the reader stores.
		latest, err := a.states.Refresh(ctx)
		if err != nil {
			return outcome{left: w, failed: o.failed, err: err}
		}
		if latest.Same(state) {
			a.count(w, o.left)
			return o
		}
		state = latest
	}
}

func (a *Applier) try(ctx context.Context, state *deployment.State, w work, limit time.Duration, skip []topology.Node) outcome {
	o := outcome{state: state, failed: slices.Clone(skip)}
	if state.Empty() {
		return o
	}
	if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	o.note(a.fleet.Clear(ctx, state.Layout, w.keys, skip...))
	for _, key := range w.keys {
		if len(o.failed) > 0 && (slices.Contains(o.failed, state.Holder(topology.Source, key)) || slices.Contains(o.failed, state.Holder(topology.Target, key))) {
			o.left.keys = append(o.left.keys, key)
		}
	}
	for _, f := range w.flushes {
		if f = a.flush(ctx, state, f, &o); len(f.owed) > 0 {
			o.left.flushes = append(o.left.flushes, f)
		}
	}
	return o
}

func (a *Applier) count(w, left work) {
	a.cleared.Add(float64(len(w.keys) - len(left.keys)))
	if !w.oldest.IsZero() && (len(w.keys) > len(left.keys) || w.size() == 0) {
		a.lags.Observe(pulse.Redis, a.states.Age(w.oldest))
	}
	for _, f := range w.flushes {
		if slices.ContainsFunc(left.flushes, f.repeats) {
			continue
		}
		a.log.Info("flushed a family", "family", f.Family, "reason", f.Reason)
		if a.states.Current().Config.Families.Named(f.Family) != nil {
			a.flushes.WithLabelValues(f.Family, string(f.Reason.Known())).Inc()
		}
	}
}
