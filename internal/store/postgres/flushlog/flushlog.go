// Package flushlog reads and writes stoker.flushes, by which the invalidators tell the leader of the families that they flush.
//
// The leader needs that to warm a family again, and to know whether a shard's lost marker may have had a flush on record.
package flushlog

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Note counts a try at a family's flush. done says that every shard has had it, which leaves the family cold.
func Note(ctx context.Context, db *control.DB, flush invalidation.Flush, done bool) error {
	_, err := db.Write(ctx, `
		INSERT INTO stoker.flushes AS f VALUES ($1, 1, $2, $3) ON CONFLICT (family) DO UPDATE
		SET tries = f.tries + 1, cold = f.cold OR $3, reason = CASE WHEN $3 THEN $2 ELSE f.reason END`,
		flush.Family, string(flush.Reason.Known()), done)
	return err
}

// Tries returns a number that rises with each Note.
func Tries(ctx context.Context, c control.Conn) (tries int64, err error) {
	err = c.QueryRow(ctx, `SELECT coalesce(sum(tries), 0)::bigint FROM stoker.flushes`).Scan(&tries)
	return tries, err
}

// Cold returns the families that have had no warm-up since their last flush.
func Cold(ctx context.Context, c control.Conn) ([]warming.Cold, error) {
	return control.Collect(ctx, c, pgx.RowToStructByPos[warming.Cold], `
		SELECT family, reason, tries, now() - greatest(rationed_at, now() - interval '1 hour') FROM stoker.flushes WHERE cold ORDER BY family`)
}

// Settle records that a family needs no further warm-up, unless it has been flushed again. With rationed, that was its one for a minute.
func Settle(ctx context.Context, c control.Conn, cold warming.Cold, rationed bool) error {
	_, err := c.Exec(ctx, `
		UPDATE stoker.flushes SET cold = tries <> $2, rationed_at = CASE WHEN $3 THEN now() ELSE rationed_at END WHERE family = $1`,
		cold.Family, cold.Tries, rationed)
	return err
}
