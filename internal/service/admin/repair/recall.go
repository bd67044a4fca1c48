package repair

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// Recaller is the duty that queues the return of the exiles that have answered throughout their probation.
type Recaller struct {
	*Repairer
	parole health.Parole
}

// NewRecaller returns the duty for one spell as leader. Every probation begins anew with it.
func (r *Repairer) NewRecaller() *Recaller { return &Recaller{Repairer: r} }

// Step calls the exiles, unless failover.rejoin_after is 0.
func (r *Recaller) Step(ctx context.Context) (time.Duration, error) {
	state, err := r.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	firstProbation := state.Config.Failover.RejoinAfter
	if firstProbation == 0 {
		return checkInterval, nil
	}
	out, err := exiles.Out(ctx, r.db.Conn, state)
	if err != nil {
		return 0, err
	}

	var nodes []topology.Node
	for _, e := range out {
		nodes = append(nodes, e.Node())
	}
	began := time.Now()
	reports := rollcall.CheckExiles(ctx, r.fleet, state, nodes)
	r.parole.Observe(state, out, reports, began)

	var failures []error
	for _, e := range out {
		// Its return would empty it.
		if state.IsParked(e.Node()) {
			continue
		}
		if r.parole.Grant(e, firstProbation, time.Now()) {
			failures = append(failures, r.recall(ctx, e))
		}
	}
	return checkInterval, errors.Join(failures...)
}

// recall queues the exile's return, unless an operator has decided about it meanwhile.
func (r *Recaller) recall(ctx context.Context, e health.Exile) error {
	return r.changer.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		out, exilesErr := exiles.Out(ctx, tx, state)
		open, queueErr := movequeue.Open(ctx, tx)
		if err := errors.Join(exilesErr, queueErr); err != nil {
			return err
		}

		// It is refused if its return is queued already, or its server is another shard by now.
		_, _, refusal := open.Project(state, e.Return())
		wanted := slices.Contains(out, e) && refusal == nil
		if !wanted {
			return nil
		}
		r.log.Info("a shard that was forced out will rejoin", "shard", e.Node().String())
		_, err := movequeue.Enqueue(ctx, tx, e.Return())
		return err
	})
}
