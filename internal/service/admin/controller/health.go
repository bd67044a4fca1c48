package controller

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const healthInterval = time.Second

type report struct {
	trust.Report
	err error
}

// ownedByOther reports whether the server's marker is another deployment's.
func (r report) ownedByOther(state *deployment.State) bool {
	deployment, _, _ := strings.Cut(state.Incarnation, "-")
	return r.Incarnation != "" && !strings.HasPrefix(r.Incarnation, deployment+"-")
}

// inspect calls all nodes at once, and changes nothing.
func (c *Controller) inspect(ctx context.Context, l *topology.Layout, nodes []topology.Node) map[topology.Node]report {
	return callAll(nodes, func(n topology.Node) report {
		r, err := c.fleet.Inspect(ctx, l, n)
		return report{r, err}
	})
}

// check is inspect with a stamp for each node of l. That tells the node's clients of the
// epoch, and finds out a server that answers but refuses writes, and so clears.
func (c *Controller) check(ctx context.Context, l *topology.Layout, nodes []topology.Node) map[topology.Node]report {
	return callAll(nodes, func(n topology.Node) report {
		r, err := c.fleet.Inspect(ctx, l, n)
		if r.Trusted && l.Has(n) {
			if err = c.fleet.Stamp(ctx, l, n); err != nil {
				r.Trusted = false
			}
		}
		if errors.Is(err, shards.ErrUntrusted) {
			err = nil
		}
		return report{r, err}
	})
}

func callAll(nodes []topology.Node, call func(topology.Node) report) map[topology.Node]report {
	var (
		wg      sync.WaitGroup
		mu      sync.Mutex
		reports = map[topology.Node]report{}
		asked   = map[topology.Node]bool{}
	)
	for _, n := range nodes {
		if asked[n] {
			continue
		}
		asked[n] = true
		wg.Go(func() {
			r := call(n)
			mu.Lock()
			defer mu.Unlock()
			reports[n] = r
		})
	}
	wg.Wait()
	return reports
}

// health checks the shards of the ring.
type health struct {
	*Controller
	failing streaks
}

// step repairs the shards that are not trusted, and forces out those that stay of no use.
func (h *health) step(ctx context.Context) (time.Duration, error) {
	state, err := h.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	began, nodes := time.Now(), state.Nodes()
	reports := h.check(ctx, state.Layout, nodes)
	h.gauges.observe(h.states, state, reports)
	if err := h.checkForRewind(ctx, state, reports); err != nil {
		return 0, err
	}
	episodes, err := readEpisodes(ctx, h.db.Conn)
	if err != nil {
		return 0, err
	}
	var failing []topology.Node
	for _, n := range nodes {
		r := reports[n]
		if r.Trusted {
			continue
		}
		// Two owners of one server would wipe it in turns.
		shared := slices.ContainsFunc(nodes, func(other topology.Node) bool { return other != n && reports[other].RunID == r.RunID })
		// Another server, with keys of its own, may have been given the address.
		stranger := !state.AwaitsTakeover && !r.mayReturn(state) && episodes[n.ID].RunID != "" && episodes[n.ID].RunID != r.RunID
		if _, told := h.failing[n]; stranger && r.err == nil && !r.Replica && !told {
			h.log.Warn("a shard's address has another server, with keys of its own: if they can go, run `admin shard replace --force --wipe`", "shard", n.String())
		}
		if r.err == nil && !r.Replica && !r.ownedByOther(state) && !shared && !stranger {
			failed := h.repair(ctx, n, r)
			if err = errors.Join(err, failed); failed == nil {
				continue
			}
		}
		failing = append(failing, n)
	}
	h.failing = h.failing.extend(failing, began)
	return healthInterval - time.Since(began), errors.Join(err, h.forceOut(ctx, state, h.failing), h.alert(ctx, state, episodes, reports))
}

// checkForRewind starts a new incarnation if a shard has seen an epoch or a WAL
// position that Postgres, asked after the shard, has not reached.
func (h *health) checkForRewind(ctx context.Context, state *deployment.State, reports map[topology.Node]report) error {
	var (
		epoch   int64
		lsn     uint64
		rewound bool
	)
	for _, r := range reports {
		if r.Incarnation == state.Incarnation {
			epoch, lsn = max(epoch, r.Epoch), max(lsn, min(r.Watermark.LSN, math.MaxInt64))
		}
	}
	err := h.db.QueryRow(ctx, `SELECT $1 > (SELECT coalesce(max(epoch), 0) FROM stoker.rings) OR $2::bigint > pg_current_wal_insert_lsn() - '0/0'`, epoch, lsn).Scan(&rewound)
	if err != nil || !rewound {
		return err
	}
	return errors.Join(errors.New("the shards are ahead of the database, which must have been restored: every shard will be emptied"), h.db.Reincarnate(ctx, state.Incarnation))
}
