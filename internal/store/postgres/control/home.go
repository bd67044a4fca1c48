package control

import (
	"context"

	"github.com/stokercache/stoker/internal/core/deployment"
)

// whereSQL names the database of a connection. A dump, a template and pg_upgrade all change it. A failover does not.
const whereSQL = `SELECT system_identifier || '/' || oid FROM pg_control_system(), pg_database WHERE datname = current_database()`

// where names the application's database, and the schema's if that is another.
func (c Conn) where(ctx context.Context) (string, error) {
	var app, schema string
	if err := c.App().QueryRow(ctx, whereSQL).Scan(&app); err != nil || !c.Apart() {
		return app, err
	}
	err := c.QueryRow(ctx, whereSQL).Scan(&schema)
	return app + " " + schema, err
}

// checkHome marks a state as adopted, or replaces it if the database is a copy.
func (c Conn) checkHome(ctx context.Context, state *deployment.State) (*deployment.State, error) {
	// The columns are read as JSON, since the schema may not have them yet.
	var home string
	err := c.QueryRow(ctx, `
		SELECT coalesce(to_jsonb(d) ->> 'home', ''), coalesce(to_jsonb(d) ->> 'adopted' = generation, false) FROM stoker.deployment d`).
		Scan(&home, &state.Adopted)
	if err != nil || home == "" {
		return state, err
	}
	here, err := c.where(ctx)
	if err != nil {
		return nil, err
	}

	// Rule own-database: a process that finds itself in a copy of the database has no shards. Without it: a dump is restored for staging,
	// with the deployment's id and its shards' addresses; the leader there takes it for a failover, and empties production's shards.
	if here != home {
		return state.AsCopy()
	}
	return state, nil
}

// Bind makes this database the deployment's home, unless it has one.
func (db *DB) Bind(ctx context.Context) error {
	here, err := db.where(ctx)
	if err != nil {
		return err
	}
	_, err = db.Write(ctx, `UPDATE stoker.deployment SET home = $1 WHERE home IS NULL`, here)
	return err
}

// Rebind makes this database the home of a deployment that had another, within a Change, and begins an incarnation.
// With newID, the deployment is no longer the one that the shards' markers name.
func (c Conn) Rebind(ctx context.Context, newID bool) error {
	here, err := c.where(ctx)
	if err != nil {
		return err
	}
	_, err = c.Exec(ctx, `
		UPDATE stoker.deployment SET home = $1, generation = left(random, 8), adopted = left(random, 8),
			id = CASE WHEN $2 THEN right(random, 12) ELSE id END
		FROM md5(gen_random_uuid()::text) random`, here, newID)
	return err
}
