package admindb

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Prune deletes old events, changes, reports and moves, so that their tables stay bounded.
func Prune(ctx context.Context, db *control.DB) error {
	_, err := db.Write(ctx, `
		WITH sent AS (DELETE FROM stoker.outbox WHERE sent_at < now() - interval '30 days'),
			changes AS (DELETE FROM stoker.changes
				WHERE at < now() - interval '1 year' OR id <= (SELECT max(id) - 1000000 FROM stoker.changes)),
			reports AS (DELETE FROM stoker.reports WHERE at NOT BETWEEN now() - interval '1 minute' AND now() + interval '1 minute')
		DELETE FROM stoker.moves WHERE finished_at < now() - interval '30 days'`)
	return err
}

// DependentViews returns the views in other schemas that read Stoker's. DropSchema would take them along.
func DependentViews(ctx context.Context, c control.Conn) ([]string, error) {
	return control.Collect(ctx, c, pgx.RowTo[string], `
		SELECT DISTINCT v.oid::regclass::text
		FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid AND d.classid = 'pg_rewrite'::regclass
			JOIN pg_class v ON v.oid = r.ev_class JOIN pg_class t ON t.oid = d.refobjid
		WHERE t.relnamespace = $1::text::regnamespace AND v.relnamespace <> t.relnamespace`, c.Name.Postgres())
}

// DropPublication drops Stoker's own publication from the application's database, if it is there.
func DropPublication(ctx context.Context, c control.Conn) error {
	_, err := c.App().ExecVerbatim(ctx, "DROP PUBLICATION IF EXISTS "+c.Name.Postgres())
	return err
}

// DropSchema drops Stoker's schema with all that is in it.
func DropSchema(ctx context.Context, c control.Conn) error {
	_, err := c.ExecVerbatim(ctx, "DROP SCHEMA "+c.Name.Postgres()+" CASCADE")
	return err
}

// SlotsAreCapped reports whether the server itself limits the WAL that a replication slot retains.
func SlotsAreCapped(ctx context.Context, c control.Conn) (bool, error) {
	var capped bool
	err := c.QueryRow(ctx, `SELECT current_setting('max_slot_wal_keep_size') <> '-1'`).Scan(&capped)
	return capped, err
}

// ForgetShards deletes all that is recorded of shards and their moves, other than the rings.
func ForgetShards(ctx context.Context, c control.Conn) error {
	for _, table := range []string{"moves", "jobs", "exiles", "episodes", "outbox"} {
		if _, err := c.Exec(ctx, "DELETE FROM stoker."+table); err != nil {
			return err
		}
	}
	return nil
}
