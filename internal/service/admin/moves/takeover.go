package moves

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/takeover"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// takeOver takes the next step of a takeover. One that changes the ring has two: the first publishes the ring, and the second ends it.
func (a *Advancer) takeOver(ctx context.Context, state *deployment.State, record move.Record) error {
	if record.State == move.Queued {
		begun, err := takeover.Begin(state, record.Request)
		if err != nil {
			return err
		}
		if err := a.takeCensus(ctx, begun, record.Request); err != nil {
			return err
		}
		if begun.Former != nil {
			return a.publishTakeover(ctx, state, record, begun, move.Draining)
		}
	}

	err := a.sweepPool(ctx, state, record)
	if errors.Is(err, shardconn.ErrFenced) {
		return errNotNow // a later epoch has overtaken this step
	}
	if err != nil {
		return err
	}
	return a.publishTakeover(ctx, state, record, takeover.Finish(state), move.Done)
}

func (a *Advancer) publishTakeover(
	ctx context.Context, state *deployment.State, record move.Record, next *deployment.State, to move.State,
) error {
	return a.ifUnchanged(ctx, state, record, func(tx control.Conn) (err error) {
		if next.Config != state.Config {
			next.ConfigVersion, err = tx.SaveConfig(ctx, next.Config, []invalidation.Flush{})
		}
		if err != nil {
			return err
		}
		if _, err := tx.Publish(ctx, next); err != nil {
			return err
		}
		return movequeue.SetState(ctx, tx, record, to, "")
	})
}

// sweepPool gives each key that lies on the wrong server its fate. A spare copy must go, since a move could bring it back.
func (a *Advancer) sweepPool(ctx context.Context, state *deployment.State, record move.Record) error {
	// No key is carried while a client with the former ring could still change a copy of it.
	failed := shardconn.Each(state.Nodes(), func(n topology.Node) error { return a.fleet.Stamp(ctx, state.Layout, n) })
	if err := shardconn.Failures(failed).OrNil(); err != nil {
		return err
	}

	sweeps, ctx := errgroup.WithContext(ctx)
	sweeps.SetLimit(sweepsAtOnce)
	for _, n := range state.Nodes() {
		settle := func(keys []string) ([]string, error) { return a.settle(ctx, state, record, n, keys) }
		sweeps.Go(func() error { return a.fleet.Sweep(ctx, state.Layout, n, settle) })
	}
	return sweeps.Wait()
}

// settle carries those of n's keys that have a new home, and returns the keys that n can then delete.
func (a *Advancer) settle(
	ctx context.Context, state *deployment.State, record move.Record, n topology.Node, keys []string,
) (doomed []string, _ error) {
	fated := func(fate takeover.Fate) func(string) bool {
		return func(key string) bool { return takeover.FateOf(state, record.Request, n, key) == fate }
	}
	for _, fate := range []takeover.Fate{takeover.Carry, takeover.CarryOver} {
		carried := only(keys, fated(fate))
		if err := a.fleet.Rehome(ctx, state.Layout, n, carried, fate == takeover.CarryOver); err != nil {
			return nil, err
		}
		if err := a.countCarried(ctx, record, len(carried)); err != nil {
			return nil, err
		}
	}
	return a.spareOnlyCopies(ctx, state, n, keys, fated(takeover.DeleteIfSpare))
}

// spareOnlyCopies returns keys of n without the strays among them that neither of their holders has.
func (a *Advancer) spareOnlyCopies(
	ctx context.Context, state *deployment.State, n topology.Node, keys []string, isStray func(string) bool,
) (doomed []string, _ error) {
	holders := func(key string) []topology.Node {
		return slices.Compact([]topology.Node{state.Holder(topology.Source, key), state.Holder(topology.Target, key)})
	}
	strays := only(keys, isStray)
	copied, err := a.fleet.Copied(ctx, state.Layout, strays, holders)
	if err != nil {
		return nil, err
	}

	spared := slices.DeleteFunc(strays, func(key string) bool { return copied[key] })
	if len(spared) > 0 {
		a.log.Warn("left keys on the wrong server, since they may be the only copies: a script may write keys that do not share its tag",
			"shard", n.String(), "keys", len(spared))
	}
	return only(keys, func(key string) bool { return !slices.Contains(spared, key) }), nil
}
