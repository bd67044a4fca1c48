package origin

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
)

const (
	// replayPatience is how long a load waits for the replica, and replicaRest how long it is then left alone.
	replayPatience = 50 * time.Millisecond
	replicaRest    = time.Second
	connectTimeout = time.Second
)

var errBehind = errors.New("the replica has not replayed the primary's WAL")

// replica serves loads when it has replayed everything that the primary had written to disk
// after the load began, and so every commit whose invalidation came before the lease.
type replica struct {
	pool, primary *pgxpool.Pool
	positions     flight.Group[struct{}, position]
	restUntil     atomic.Int64 // in Unix nanoseconds
}

// position is a place in the WAL. Two compare only if they are of one System and Timeline.
type position struct {
	System, Timeline, LSN int64
}

// try runs load on the replica, and reports whether it could and that succeeded. r may be nil.
func (r *replica) try(ctx context.Context, load func(context.Context, *pgx.Conn) error) bool {
	if r == nil || time.Now().UnixNano() < r.restUntil.Load() {
		return false
	}
	err := r.use(ctx, load)
	if err != nil && ctx.Err() == nil {
		r.restUntil.Store(time.Now().Add(replicaRest).UnixNano())
	}
	return err == nil
}

// use waits for the replica to reach the primary's present position, and then runs load on it.
func (r *replica) use(ctx context.Context, load func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout/2) // the rest is for the primary
	defer cancel()
	checks, stop := context.WithTimeout(ctx, connectTimeout)
	defer stop()

	want, err := r.positions.Do(checks, struct{}{}, func() (position, error) { return r.primaryPosition(ctx) })
	if err != nil {
		return err
	}
	conn, err := r.pool.Acquire(checks)
	if err != nil {
		return err
	}
	defer conn.Release()

	if err := awaitReplay(checks, conn.Conn(), want); err != nil {
		return err
	}
	return load(ctx, conn.Conn())
}

// primaryPosition returns how far the primary has written its WAL to disk. Several loads may wait for
// the answer, so it does not end with ctx.
func (r *replica) primaryPosition(ctx context.Context) (position, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
	defer cancel()

	var p position
	err := r.primary.QueryRow(ctx, `
		SELECT system_identifier, ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint,
			(pg_current_wal_flush_lsn() - '0/0')::bigint
		FROM pg_control_system()`).Scan(&p.System, &p.Timeline, &p.LSN)
	return p, err
}

// awaitReplay waits up to replayPatience for the replica behind conn to have replayed want.
func awaitReplay(ctx context.Context, conn *pgx.Conn, want position) error {
	began := time.Now()
	for {
		var have position
		err := conn.QueryRow(ctx, `
			SELECT system_identifier, greatest(timeline_id, min_recovery_end_timeline),
				coalesce(pg_last_wal_replay_lsn() - '0/0', 0)::bigint
			FROM pg_control_system(), pg_control_checkpoint(), pg_control_recovery() WHERE pg_is_in_recovery()`,
		).Scan(&have.System, &have.Timeline, &have.LSN)

		switch {
		case err != nil:
			return err
		case have.System != want.System || have.Timeline != want.Timeline:
			return errBehind
		case have.LSN >= want.LSN:
			return nil
		case time.Since(began) > replayPatience:
			return errBehind
		}
		loop.Sleep(ctx, time.Millisecond) // if ctx ends, the next query says so
	}
}
