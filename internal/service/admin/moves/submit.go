package moves

import (
	"context"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// vetted is a request that has passed the checks.
type vetted struct {
	// asked is what the operator sent. request is what is carried out, which differs if it names exiles.
	asked, request move.Request
	state          *deployment.State
	// from is the table that it will start from, and to the one that it leads to.
	from, to topology.Table
}

// Submit checks a request and queues it. A forced one takes effect at once. An
// error that is a move.Refusal has changed nothing.
func (mv *Mover) Submit(ctx context.Context, r move.Request) (Move, error) {
	checked, err := mv.vet(ctx, r)
	if err != nil {
		return Move{}, err
	}
	var joined Joined
	if checked.request.Force {
		joined, err = mv.emptyJoiners(ctx, checked.state, checked.request)
		if err != nil {
			return Move{}, err
		}
	}

	var record move.Record
	err = mv.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) (err error) {
		record, err = accept(ctx, tx, latest, checked, joined)
		return err
	})
	if err != nil {
		return Move{}, err
	}
	mv.log.Info("accepted a move", "move", record.ID, "request", checked.request.String(), "force", checked.request.Force)
	return mv.Move(ctx, record.ID)
}

// vet checks a request against the ring, the queue and the servers, and changes nothing.
func (mv *Mover) vet(ctx context.Context, asked move.Request) (vetted, error) {
	if err := asked.Check(); err != nil {
		return vetted{}, err
	}

	// The queue is read before the state. A move that starts in between is then counted twice, which changes nothing.
	open, err := movequeue.Open(ctx, mv.db.Conn)
	if err != nil {
		return vetted{}, err
	}
	state, err := mv.states.Refresh(ctx)
	if err != nil {
		return vetted{}, err
	}
	out, err := exiles.Out(ctx, mv.db.Conn, state)
	if err != nil {
		return vetted{}, err
	}

	r := health.RegardingExiles(asked, out)
	from, next, err := open.Project(state, r)
	if err != nil {
		return vetted{}, err
	}
	if err := rollcall.Probe(ctx, mv.fleet, state, from, r); err != nil {
		return vetted{}, err
	}
	if r.Kind == move.Takeover {
		if err := mv.vetTakeover(ctx, state, r); err != nil {
			return vetted{}, err
		}
	}
	return vetted{asked: asked, request: r, state: state, from: from, to: next.Target}, nil
}

// accept queues a vetted request within a Change, and launches it if it is forced.
func accept(ctx context.Context, tx control.Conn, state *deployment.State, checked vetted, joined Joined) (move.Record, error) {
	open, err := movequeue.Open(ctx, tx)
	if err != nil {
		return move.Record{}, err
	}
	if err := overruleReturns(ctx, tx, open, checked.asked); err != nil {
		return move.Record{}, err
	}

	allOutAlready := checked.request.Kind == move.Remove && len(checked.request.Shards) == 0
	if allOutAlready {
		record, err := movequeue.Enqueue(ctx, tx, checked.asked)
		if err != nil {
			return record, err
		}
		return record, movequeue.SetState(ctx, tx, record, move.Done, "")
	}

	// The ring or the queue may have changed since the request was vetted.
	_, next, err := open.Project(state, checked.request)
	if err != nil {
		return move.Record{}, err
	}
	record, err := movequeue.Enqueue(ctx, tx, checked.request)
	if err != nil || !checked.request.Force {
		return record, err
	}
	return record, LaunchForced(ctx, tx, record, state, joined.WithTerms(next))
}

// overruleReturns stops the automatic return of the exiles that an operator's request decides about.
func overruleReturns(ctx context.Context, tx control.Conn, open move.Queue, asked move.Request) error {
	for _, queued := range open {
		if !move.Supersedes(asked, queued) {
			continue
		}
		if err := movequeue.SetState(ctx, tx, queued, move.Cancelled, ""); err != nil {
			return err
		}
	}
	return exiles.Forget(ctx, tx, asked)
}
