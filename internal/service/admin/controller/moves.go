package controller

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/events"
)

// MoveState is how far a move has come.
type MoveState string

// The states of a move.
const (
	Queued     MoveState = "queued"
	Warming    MoveState = "warming"
	Draining   MoveState = "draining"
	Done       MoveState = "done"
	Failed     MoveState = "failed"
	Cancelled  MoveState = "cancelled"
	RolledBack MoveState = "rolled_back"
)

// Ended reports whether the move will change no more.
func (s MoveState) Ended() bool { return s != Queued && s != Warming && s != Draining }

// record is a row of stoker.moves.
type record struct {
	ID      int64
	Request move.Request
	State   MoveState
	Job     *int64
	Carried int64
	Problem string
	Paused  bool
	Steered bool
	Outcome MoveState // is set once it has been turned round
	Warmed  bool
}

const selectMoves = `
	SELECT m.id, m.request, m.state, m.job, m.carried, m.problem, m.paused, m.steered, m.outcome, j.id IS NULL OR ` + warmup.Warmed + `
	FROM stoker.moves m LEFT JOIN stoker.jobs j ON j.id = m.job `

func openMoves(ctx context.Context, c control.Conn) ([]record, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[record], selectMoves+`WHERE m.finished_at IS NULL ORDER BY m.id`)
}

func enqueue(ctx context.Context, c control.Conn, r move.Request) (m record, err error) {
	m = record{Request: r, State: Queued}
	err = c.QueryRow(ctx, `INSERT INTO stoker.moves (request, state) VALUES ($1::text::jsonb, 'queued') RETURNING id`, control.JSON(&r)).Scan(&m.ID)
	return m, err
}

// setState moves m on if it is still in the state that it was read in.
func setState(ctx context.Context, c control.Conn, m record, state MoveState, problem string) error {
	_, err := c.Exec(ctx, `
		UPDATE stoker.moves SET state = $3, problem = $4, finished_at = CASE WHEN $5 THEN now() END
		WHERE id = $1 AND state = $2`, m.ID, string(m.State), string(state), problem, state.Ended())
	return err
}

// launch starts a queued move within a Change: it publishes next, unless the
// request is only to warm, with the job and the events that go with it.
func launch(ctx context.Context, c control.Conn, m record, before *deployment.State, next topology.Layout) error {
	after, r := before, m.Request
	job := warmup.Job{Rate: r.Rate, State: warmup.Waiting}
	if share := cmp.Or(r.SwitchAt, &before.Config.Warmup.SwitchAt); r.Exclusive() && *share < 100 {
		job.SwitchAt = share
	}
	kind, ids := move.Events(r, before.Target, next.Target)
	var err error
	if r.Kind == move.Warm {
		job.Shards = ids
	} else if after, err = c.Publish(ctx, before.With(next)); err != nil {
		return err
	} else if !before.Config.Warmup.Prefill || len(topology.Moves(before.Target, next.Target)) == 0 {
		job.State = warmup.Done
	}
	eventIDs, err := announce(ctx, c, after.Epoch, kind, ids)
	if err != nil {
		return err
	}
	job.Epoch = after.Epoch
	jobID, err := warmup.CreateJob(ctx, c, job, eventIDs)
	if err == nil {
		_, err = c.Exec(ctx, `UPDATE stoker.moves SET job = $2 WHERE id = $1`, m.ID, jobID)
	}
	if err != nil {
		return err
	}
	state := Warming
	if r.Exclusive() && after.Phase == topology.Stable {
		state = Done
	}
	return setState(ctx, c, m, state, "")
}

// announce puts an event for each shard into the outbox.
func announce(ctx context.Context, c control.Conn, epoch int64, kind events.AdminType, shardIDs []string) (ids []string, _ error) {
	for _, shard := range shardIDs {
		id, err := post(ctx, c, events.Admin{Type: kind, ShardID: shard, Epoch: epoch})
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// post gives an event its id, time and version, and puts it into the outbox.
func post(ctx context.Context, c control.Conn, e events.Admin) (id string, _ error) {
	e.ID, e.Timestamp, e.SchemaVersion = uuid.NewString(), time.Now().UnixMilli(), events.Version
	body, err := e.Encode()
	if err == nil {
		_, err = c.Exec(ctx, `INSERT INTO stoker.outbox (shard_id, event) VALUES ($1, $2)`, e.ShardID, string(body))
	}
	return e.ID, err
}
