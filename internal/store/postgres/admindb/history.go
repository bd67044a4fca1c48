package admindb

import (
	"context"
	"errors"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Behind reports whether the database has yet to reach an epoch or a WAL position.
func Behind(ctx context.Context, c control.Conn, epoch int64, lsn uint64) (bool, error) {
	var behind bool
	err := c.QueryRow(ctx, `
		SELECT $1 > (SELECT coalesce(max(epoch), 0) FROM stoker.rings) OR $2::bigint > pg_current_wal_insert_lsn() - '0/0'`,
		epoch, lsn).Scan(&behind)
	return behind, err
}

// UnmovedSince reports whether every epoch from this one on has been stable, with one and the same ring.
func UnmovedSince(ctx context.Context, c control.Conn, epoch int64) (bool, error) {
	var unmoved bool
	err := c.QueryRow(ctx, `
		SELECT coalesce(bool_and(phase = 'stable') AND count(DISTINCT target) = 1, false) FROM stoker.rings WHERE epoch >= $1`,
		epoch).Scan(&unmoved)
	return unmoved, err
}

// maxHistory bounds the states that Since reads.
const maxHistory = 200

// ErrTooLongAgo is the error for an epoch that is further back than Since reads.
var ErrTooLongAgo = errors.New("too many epochs have passed since its last")

// Since returns the states from an epoch until now. An epoch that has not been reached gives only now.
func Since(ctx context.Context, c control.Conn, epoch int64, now *deployment.State) (health.History, error) {
	if now.Epoch-epoch > maxHistory {
		return nil, ErrTooLongAgo
	}
	var history health.History
	for past := epoch; past < now.Epoch; past++ {
		state, err := c.At(ctx, now.Incarnation, past)
		if err != nil {
			return nil, err
		}
		history = append(history, state)
	}
	return append(history, now), nil
}
