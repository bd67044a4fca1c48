package controller

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

const maxQueue = 100

// Submit checks a request and queues it. A forced one takes effect at once. An
// error that is a move.Refusal has changed nothing.
func (c *Controller) Submit(ctx context.Context, r move.Request) (Move, error) {
	asked := r
	r, state, _, _, err := c.vet(ctx, r)
	var term func(topology.Layout) topology.Layout
	if err == nil && r.Force {
		term, err = c.emptyJoiners(ctx, state, r)
	}
	if err != nil {
		return Move{}, err
	}
	var m record
	err = c.change(ctx, func(tx control.Conn, state *deployment.State) error {
		open, err := openMoves(ctx, tx)
		for _, queued := range open {
			if err == nil && supersedes(asked, queued) {
				err = setState(ctx, tx, queued, Cancelled, "")
			}
		}
		if err == nil {
			err = forget(ctx, tx, asked)
		}
		if err != nil {
			return err
		}
		if r.Kind == move.Remove && len(r.Shards) == 0 { // all were out already
			if m, err = enqueue(ctx, tx, asked); err == nil {
				err = setState(ctx, tx, m, Done, "")
			}
			return err
		}
		_, next, err := project(state, open, r)
		if err != nil {
			return err
		}
		if m, err = enqueue(ctx, tx, r); err != nil || !r.Force {
			return err
		}
		return launchForced(ctx, tx, m, state, term(next))
	})
	if err != nil {
		return Move{}, err
	}
	c.log.Info("accepted a move", "move", m.ID, "request", r.String(), "force", r.Force)
	return c.Move(ctx, m.ID)
}

func launchForced(ctx context.Context, tx control.Conn, m record, state *deployment.State, next topology.Layout) error {
	err := launch(ctx, tx, m, state, next)
	if err == nil && state.Phase != topology.Stable {
		// Ranges went to their other holders, whatever their shares.
		_, err = enqueue(ctx, tx, move.Request{Kind: move.Rebalance, Automatic: true})
	}
	return err
}

// project returns the table that r will start from, after the moves queued before it, and where r leads.
func project(state *deployment.State, open []record, r move.Request) (from topology.Table, next topology.Layout, err error) {
	switch taking := slices.ContainsFunc(open, func(m record) bool { return m.Request.Kind == move.Takeover }); {
	case r.Kind == move.Takeover && !state.AwaitsTakeover:
		return from, next, move.Refuse("there is nothing to take over: no pool has been imported, or it has been taken over")
	case state.AwaitsTakeover && !taking && r.Exclusive() && r.Kind != move.Takeover:
		return from, next, errShared
	}
	if r.Force {
		next, err = move.Force(*state.Layout, r)
		return state.Target, next, err
	}
	if len(open) >= maxQueue {
		return from, next, move.Refuse("%d moves are waiting already: see `admin status`", len(open))
	}
	from = state.Target
	for _, m := range open {
		if m.State == Queued && !supersedes(r, m) {
			from, _ = move.Target(from, state.Config.Placement, m.Request) // one that will fail changes nothing
		}
	}
	next.Source = from
	next.Target, err = move.Target(from, state.Config.Placement, r)
	return from, next, err
}

// vet checks a request against the ring, the queue and the servers. It returns the request to carry out.
func (c *Controller) vet(ctx context.Context, r move.Request) (_ move.Request, state *deployment.State, from, to topology.Table, err error) {
	if err = r.Check(); err != nil {
		return r, nil, from, to, err
	}
	// In this order, a move that starts in between is counted twice, which changes nothing.
	open, err := openMoves(ctx, c.db.Conn)
	if err == nil {
		state, err = c.states.Refresh(ctx)
	}
	if err == nil {
		r, err = c.regardingExiles(ctx, state, r)
	}
	if err != nil {
		return r, nil, from, to, err
	}
	from, next, err := project(state, open, r)
	if err == nil {
		err = c.probe(ctx, state, from, r)
	}
	if err == nil && r.Kind == move.Takeover && !r.Wipe {
		err = c.checkStrays(ctx, state)
	}
	return r, state, from, next.Target, err
}

// probe calls the servers that r needs, given that it will start from the table from.
func (c *Controller) probe(ctx context.Context, state *deployment.State, from topology.Table, r move.Request) error {
	joining := r.Joiners()
	nodes := slices.Concat(from.Nodes(), state.Nodes(), joining)
	reports := c.inspect(ctx, state.Layout, nodes)
	for _, id := range r.IDs() {
		if n := from.Node(id); r.Exclusive() && r.Kind != move.Add && reports[n].err != nil {
			return move.Refuse("%v. Bring it back, or do without its keys: add --force", reports[n].err)
		}
	}
	for i, n := range joining {
		report := reports[n]
		same := func(other topology.Node) bool {
			return reports[other].err == nil && reports[other].RunID == report.RunID
		}
		staying := slices.Concat(from.Nodes(), joining[:i])
		if r.Force {
			staying = append(staying, state.Nodes()...)
		}
		major, _ := strconv.Atoi(strings.Split(report.Version, ".")[0])
		switch twin := slices.IndexFunc(staying, same); {
		case redis.IsAuthError(report.err) || redis.IsPermissionError(report.err):
			return move.Refuse("%v. Set STOKER_REDIS_USERNAME and STOKER_REDIS_PASSWORD for every Stoker process", report.err)
		case report.err != nil:
			return move.Refuse("%v. It does not answer as a Redis server: check the address, that `admin serve` can reach it, and STOKER_REDIS_TLS and STOKER_REDIS_CERT", report.err)
		case twin >= 0:
			return move.Refuse("%s is the same server as shard %s: each shard needs a Redis server of its own", n.Addr, staying[twin])
		case major < 7:
			return move.Refuse("%s runs Redis %s: use 7.0 or later", n.Addr, report.Version)
		case report.Cluster && !topology.ParseAddress(n.Addr).Cluster:
			return move.Refuse("%s is a Redis Cluster node: give the whole cluster as cluster://%[1]s", n.Addr)
		case report.Replica:
			return move.Refuse("%s is a replica: use its primary, or sentinel://HOST:PORT/NAME", n.Addr)
		case r.Automatic && !report.mayReturn(state):
			return move.Refuse("%s holds keys that are not Stoker's: add it with --wipe to delete them", n.Addr)
		case report.Keys == 0 && !report.ownedByOther(state) || r.Wipe:
		case slices.ContainsFunc(state.Nodes(), same): // it is leaving, and will have been swept
		case report.ownedByOther(state):
			return move.Refuse("%s has been shard %s of another Stoker deployment: if that no longer uses it, add --wipe to delete all it holds", n.Addr, report.ID)
		default:
			return move.Refuse("%s holds %d keys: use an empty server, or add --wipe to delete them", n.Addr, report.Keys)
		}
	}
	return nil
}

// emptyJoiners empties the servers that r brings in, and marks them as its shards.
// One that was in the ring before has missed the clears since. term gives a layout their terms.
func (c *Controller) emptyJoiners(ctx context.Context, state *deployment.State, r move.Request) (term func(topology.Layout) topology.Layout, _ error) {
	mode := shards.Join
	if r.Wipe {
		mode = shards.Wipe
	}
	return c.admit(ctx, state, r.Joiners(), mode)
}

func (c *Controller) admit(ctx context.Context, state *deployment.State, nodes []topology.Node, mode shards.Reset) (term func(topology.Layout) topology.Layout, _ error) {
	term = func(l topology.Layout) topology.Layout { return *l.WithTerm(state.Epoch+1, nodes...) }
	for _, n := range nodes {
		if _, err := c.fleet.Empty(ctx, state.Layout, n, mode, func(ctx context.Context) (*topology.Layout, error) {
			latest, err := c.states.Refresh(ctx)
			if err != nil {
				return nil, err
			}
			return new(term(*latest.Layout)), nil
		}); errors.Is(err, shards.ErrNotEmpty) {
			return nil, move.Refuse("%v: use an empty server, or add --wipe to delete them", err)
		} else if err != nil {
			return nil, err
		}
	}
	return term, nil
}
