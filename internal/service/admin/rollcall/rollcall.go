// Package rollcall calls many servers at once, and collects what they say of themselves.
//
// A roll call takes as long as its slowest server, which the fleet's time-out bounds. It never fails as a
// whole: each report has its own error. What the reports mean is for package core/health to say.
package rollcall

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Inspect calls the nodes, which need not be in l, and changes nothing.
func Inspect(ctx context.Context, fleet *shards.Fleet, l *topology.Layout, nodes []topology.Node) health.Reports {
	return callAll(nodes, func(n topology.Node) (trust.Report, error) { return fleet.Inspect(ctx, l, n) })
}

// Check is Inspect with a stamp for each trusted node of l. That tells the node's clients
// of the epoch, and finds out a server that answers but refuses writes, and so clears.
func Check(ctx context.Context, fleet *shards.Fleet, l *topology.Layout, nodes []topology.Node) health.Reports {
	return check(ctx, fleet, l, nodes, func(n topology.Node) error { return fleet.Stamp(ctx, l, n) })
}

// Visit is the leader's Check of all nodes of l, which leaves the number of the visit on each.
func Visit(ctx context.Context, fleet *shards.Fleet, l *topology.Layout, visit int64) health.Reports {
	return check(ctx, fleet, l, l.Nodes(), func(n topology.Node) error { return fleet.Visit(ctx, l, n, visit) })
}

// CheckExiles is Inspect, but counts it as a failure if a server that could be emptied refuses writes.
func CheckExiles(ctx context.Context, fleet *shards.Fleet, state *deployment.State, nodes []topology.Node) health.Reports {
	return callAll(nodes, func(n topology.Node) (trust.Report, error) {
		report, err := fleet.Inspect(ctx, state.Layout, n)
		if (health.Report{Report: report, Err: err}).MayEmpty(state) {
			err = fleet.Touch(ctx, state.Layout, n)
		}
		return report, err
	})
}

func check(
	ctx context.Context, fleet *shards.Fleet, l *topology.Layout, nodes []topology.Node, stamp func(topology.Node) error,
) health.Reports {
	return callAll(nodes, func(n topology.Node) (trust.Report, error) {
		report, err := fleet.Inspect(ctx, l, n)
		if report.Trusted && l.Has(n) {
			err = stamp(n)
			report.Trusted = err == nil
		}
		if errors.Is(err, shardconn.ErrUntrusted) {
			return report, nil // it has answered, and can be repaired
		}
		return report, err
	})
}

// Probe calls the servers that r needs, given that it will start from the table from,
// and refuses r if they are not fit for it. Its error is a move.Refusal.
func Probe(ctx context.Context, fleet *shards.Fleet, state *deployment.State, from topology.Table, r move.Request) error {
	nodes := slices.Concat(from.Nodes(), state.Nodes(), r.Joiners())
	return health.CheckServers(state, from, r, Inspect(ctx, fleet, state.Layout, nodes))
}

// callAll calls each node once, however often it is listed.
func callAll(nodes []topology.Node, call func(topology.Node) (trust.Report, error)) health.Reports {
	var (
		calls   sync.WaitGroup
		mu      sync.Mutex
		reports = health.Reports{}
		asked   = map[topology.Node]bool{}
	)
	for _, n := range nodes {
		if asked[n] {
			continue
		}
		asked[n] = true
		calls.Go(func() {
			report, err := call(n)
			denied := redis.IsAuthError(err) || redis.IsPermissionError(err)

			mu.Lock()
			defer mu.Unlock()
			reports[n] = health.Report{Report: report, Err: err, Denied: denied}
		})
	}
	calls.Wait()
	return reports
}
