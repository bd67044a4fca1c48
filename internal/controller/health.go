package controller

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/move"
	"github.com/stokercache/stoker/pkg/shards"
)

const healthInterval = time.Second

type report struct {
	shards.Report
	err error
}

// ownedByOther reports whether the server's marker is another deployment's.
func (r report) ownedByOther(state *control.State) bool {
	deployment, _, _ := strings.Cut(state.Incarnation, "-")
	return r.Incarnation != "" && !strings.HasPrefix(r.Incarnation, deployment+"-")
}

// inspect calls all nodes at once. It stamps those of l that have not heard of its epoch, which tells their clients.
func (c *Controller) inspect(ctx context.Context, l *shards.Layout, nodes []shards.Node) map[shards.Node]report {
	var (
		wg      sync.WaitGroup
		mu      sync.Mutex
		reports = map[shards.Node]report{}
		asked   = map[shards.Node]bool{}
	)
	for _, n := range nodes {
		if asked[n] {
			continue
		}
		asked[n] = true
		wg.Go(func() {
			r, err := c.fleet.Inspect(ctx, l, n)
			if err == nil && r.Trusted && r.Epoch < l.Epoch && l.Has(n) {
				_ = c.fleet.Stamp(ctx, l, n) // so will the next check, or the next heartbeat
			}
			mu.Lock()
			defer mu.Unlock()
			reports[n] = report{r, err}
		})
	}
	wg.Wait()
	return reports
}

// checkShards repairs the shards that are not trusted.
func (c *Controller) checkShards(ctx context.Context) (time.Duration, error) {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	nodes := state.Nodes()
	reports := c.inspect(ctx, state.Layout, nodes)
	c.gauges.observe(c.states, state, reports)
	for _, n := range nodes {
		r := reports[n]
		// Two owners of one server would wipe it in turns.
		shared := slices.ContainsFunc(nodes, func(other shards.Node) bool { return other != n && reports[other].RunID == r.RunID })
		if r.err == nil && !r.Trusted && !r.ownedByOther(state) && !shared {
			err = errors.Join(err, c.repair(ctx, state, n))
		}
	}
	return healthInterval, err
}

// repair empties a shard that may have missed clears, and has it warmed.
func (c *Controller) repair(ctx context.Context, state *control.State, n shards.Node) error {
	emptied, err := c.fleet.Empty(ctx, state.Layout, n, shards.Repair, c.states.Layout)
	if !emptied {
		return err
	}
	c.log.Warn("emptied a shard that had restarted, been flushed or fallen out of step", "shard", n.String())
	c.gauges.repairs.Inc()
	return c.change(ctx, func(tx control.Conn, state *control.State) error {
		if _, err := tx.Emit(ctx, control.Note{}); err != nil || state.Target.Node(n.ID) != n || !state.Config.Warmup.Prefill {
			return err
		}
		m, err := enqueue(ctx, tx, move.Request{Kind: move.Warm, Shards: []move.Shard{{ID: n.ID}}})
		if err != nil {
			return err
		}
		return launch(ctx, tx, m, state, *state.Layout)
	})
}
