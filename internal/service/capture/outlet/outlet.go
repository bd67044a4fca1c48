// Package outlet takes capture's batches the rest of the way, by one of two routes.
//
// On the direct route (direct.go, to read first) this process clears the shards and purges the CDN itself, and
// journal.go copies each batch to Kafka if there is one. The other route (topic.go) only writes to Kafka, and the
// invalidators take it from there. handover.go covers the change from that route to the direct one.
package outlet

import (
	"context"
	"errors"
	"log/slog"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// ErrOtherRoute ends a session that has not failed. The next one takes the route, and has the tiers, that are now called for.
var ErrOtherRoute = errors.New("the configuration calls for another route")

// Parts is what an outlet works with.
type Parts struct {
	DB     *control.DB
	States *control.Watcher
	Bus    *kafka.Bus // nil with no Kafka
	// Tiers returns those of the direct route under a configuration, other than the journal.
	Tiers func(*config.Config) []direct.Tier
	Lags  *activity.Lags
	Log   *slog.Logger
}

// Outlet serves one session of capture.
type Outlet interface {
	// Run does the outlet's own work until ctx ends. Send may be called before it.
	Run(ctx context.Context)
	// Send takes a batch whose commits are visible and whose lookups have been made. Only one goroutine may call it.
	Send(ctx context.Context, batch *change.Batch) error
	// Cuts returns the positions in the slot, in order, that no batch may span. The slot replays what some tiers have
	// had, and a flush of a removed family must not reach the shards again: its keys may be plain keys by now.
	Cuts() []uint64
	// Secure returns once no crash can lose what has been sent, though the source would not send it again.
	Secure(ctx context.Context) error
	// Settle returns how far the source may be acknowledged.
	Settle(ctx context.Context) (watermark.CaptureProgress, error)
	// Answer tells explain what the outlet remembers of a key.
	Answer(ctx context.Context, question invalidation.Question)
}

// Check returns why a session could not begin in a state, without beginning one.
func (p Parts) Check(ctx context.Context, state *deployment.State) error {
	switch {
	case state.Standing != deployment.Own:
		return state.CheckOwn()
	case p.Bus == nil && state.Config.Debezium.On():
		return errors.New("Debezium's changes come through Kafka: set STOKER_KAFKA_BROKERS, or take debezium out of stoker.yaml") //nolint:staticcheck // a name
	case p.route(state) == config.Direct:
		return nil
	case p.Bus == nil:
		return config.ErrNeedsKafka
	}
	return p.Bus.EnsureTopics(ctx)
}

// Open begins a session on the route that state calls for. The caller has the source to itself, and state has passed Check.
func (p Parts) Open(ctx context.Context, state *deployment.State) (Outlet, error) {
	if p.route(state) == config.Direct {
		return openDirect(ctx, p, state)
	}
	return openTopic(ctx, p, state)
}

func (p Parts) route(state *deployment.State) config.Route { return state.Config.Route(p.Bus != nil) }

// checkRoute returns ErrOtherRoute unless the latest state calls for the outlet that was opened in another.
func (p Parts) checkRoute(opened *deployment.State) error {
	latest := p.States.Current()
	if latest.Config == opened.Config {
		return nil
	}
	sameRoute := latest.Config.Format == opened.Config.Format && p.route(latest) == p.route(opened)
	sameTiers := p.route(opened) != config.Direct || direct.SameTiers(opened.Config, latest.Config)
	if !sameRoute || !sameTiers {
		return ErrOtherRoute
	}
	return nil
}
