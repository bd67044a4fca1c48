package invalidate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/flushlog"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// timePerKey is what each key adds to the time limit of a first try.
const timePerKey = 20 * time.Microsecond

// Applier clears keys and flushes families on the shards. All the lanes of a process use one.
type Applier struct {
	db     *control.DB
	states *control.Watcher
	fleet  *shards.Fleet
	log    *slog.Logger
	// patience is how long a shard may delay a partition before its keys are set aside.
	patience time.Duration

	cleared prometheus.Counter
	flushes *prometheus.CounterVec
	backlog prometheus.Gauge
	lags    *activity.Lags
	// shownVersion is that of the last configuration whose families have all their series of flushes.
	shownVersion atomic.Int64
}

// New returns an Applier whose calls to a shard time out after timeout.
func New(
	db *control.DB, states *control.Watcher, fleet *shards.Fleet, timeout time.Duration,
	lags *activity.Lags, log *slog.Logger, metrics prometheus.Registerer,
) *Applier {
	auto := promauto.With(metrics)
	applier := &Applier{
		db:       db,
		states:   states,
		fleet:    fleet,
		log:      log,
		patience: timeout / 10,
		lags:     lags,
		cleared: auto.NewCounter(prometheus.CounterOpts{
			Name: "stoker_invalidated_keys_total", Help: "Keys cleared on all their holders.",
		}),
		flushes: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "stoker_flushes_total", Help: "Families flushed, by reason.",
		}, []string{"family", "reason"}),
		backlog: auto.NewGauge(prometheus.GaugeOpts{
			Name: "stoker_invalidation_backlog", Help: "Keys and flushes set aside to be tried again.",
		}),
	}
	applier.showFamilies(states.Current())
	return applier
}

// attempt is the outcome of a try, with its first error.
type attempt struct {
	invalidation.Outcome
	err error
}

// record takes in the result of a call to the fleet.
func (t *attempt) record(err error) {
	if t.err == nil {
		t.err = err
	}
	failures, _ := errors.AsType[shardconn.Failures](err)
	for node := range failures {
		t.Failed = append(t.Failed, node)
	}
}

// clearQuickly is the first try at some work. It clears only the keys, passes over the shards in
// skip, and gives the others little time.
func (a *Applier) clearQuickly(ctx context.Context, work invalidation.Work, skip []topology.Node) attempt {
	limit := a.patience + time.Duration(len(work.Keys))*timePerKey
	return a.apply(ctx, invalidation.Work{Keys: work.Keys, Oldest: work.Oldest}, limit, skip)
}

// applyInFull tries all of the work on every shard, for as long as the fleet's own time-outs allow.
func (a *Applier) applyInFull(ctx context.Context, work invalidation.Work) attempt {
	return a.apply(ctx, work, 0, nil)
}

// apply tries work under the present ring, on all shards but those in skip. A limit of 0 is none.
func (a *Applier) apply(ctx context.Context, work invalidation.Work, limit time.Duration, skip []topology.Node) attempt {
	state := a.states.Current()
	for {
		a.showFamilies(state)
		tried := a.try(ctx, state, work, limit, skip)
		noteErr := a.noteFlushes(ctx, state, work, tried.Left)

		// Rule recheck-epoch: the epoch is read again after clearing, and the work is repeated if it has
		// changed. Without it: a new ring gives the key to another shard; a reader leases it there and
		// reads the old row; the write commits; only the previous holder is cleared; the reader stores.
		latest, err := a.states.Refresh(ctx)
		if err := cmp.Or(noteErr, err); err != nil {
			// The ring may have changed, or the leader may not know of a flush, so nothing counts as done.
			tried.State = nil
			tried.Left = work
			tried.err = err
			return tried
		}
		if latest.Same(state) {
			a.count(work, tried.Left)
			return tried
		}
		state = latest
	}
}

// try makes the calls for work under one state.
func (a *Applier) try(
	ctx context.Context, state *deployment.State, work invalidation.Work, limit time.Duration, skip []topology.Node,
) attempt {
	tried := attempt{Outcome: invalidation.Outcome{State: state, Skipped: skip}}
	if state.Empty() {
		return tried
	}
	if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}

	// A key of no family may be a client's plain key, whatever it was when its clear was asked for.
	keys := slices.DeleteFunc(slices.Clone(work.Keys), func(key string) bool { return state.FamilyOf(key) == "" })
	tried.record(a.fleet.Clear(ctx, state.Layout, keys, skip...))
	tried.LeaveKeys(keys)

	flushFamily := a.fleet.Flush
	if state.Config.Format == config.FirstFormat {
		flushFamily = a.fleet.FlushByScan
	}

	for _, flush := range work.Flushes {
		for _, selection := range invalidation.Selections(state, flush.Flush) {
			tried.record(flushFamily(ctx, state.Layout, selection, tried.Spared(flush)...))
		}
		tried.LeaveFlush(flush)
	}
	return tried
}

// noteFlushes tells the leader of the flushes that have been tried. It must come before the epoch is read again (rule marker-after-flushes).
func (a *Applier) noteFlushes(ctx context.Context, state *deployment.State, work, left invalidation.Work) error {
	for _, flush := range work.Flushes {
		if state.Empty() || state.Config.Families.Named(flush.Family) == nil {
			continue
		}
		// At the first format it serves only warm-ups, and the table or the right to it may be missing.
		err := flushlog.Note(ctx, a.db, flush.Flush, !left.Owes(flush.Flush))
		if err != nil && state.Config.Format != config.FirstFormat {
			return fmt.Errorf("record a flush (after an upgrade, run grants.sql again): %w", err)
		}
	}
	return nil
}

// showFamilies starts each series of flushes at 0, so that a rate over it shows the first flush too.
func (a *Applier) showFamilies(state *deployment.State) {
	shown := a.shownVersion.Swap(state.ConfigVersion)
	if shown == state.ConfigVersion {
		return
	}
	for _, f := range state.Config.Families.All() {
		for _, reason := range invalidation.Reasons {
			a.flushes.WithLabelValues(f.Name, string(reason))
		}
	}
}

// count puts the part of work that is not left into the metrics and the log.
func (a *Applier) count(work, left invalidation.Work) {
	clearedKeys := len(work.Keys) - len(left.Keys)
	a.cleared.Add(float64(clearedKeys))

	// A batch of heartbeats has no work, and measures the lag while the application writes nothing.
	arrived := clearedKeys > 0 || work.Size() == 0
	if arrived && !work.Oldest.IsZero() {
		a.lags.Observe(activity.Redis, a.states.Age(work.Oldest))
	}

	for _, flush := range work.Flushes {
		if left.Owes(flush.Flush) {
			continue
		}
		a.log.Info("flushed a family", "family", flush.Family, "reason", flush.Reason)

		// A message can name anything, and the labels of a metric must be few.
		if a.states.Current().Config.Families.Named(flush.Family) != nil {
			a.flushes.WithLabelValues(flush.Family, string(flush.Reason.Known())).Inc()
		}
	}
}
