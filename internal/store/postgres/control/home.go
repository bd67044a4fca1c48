package control

import (
	"context"
	"net"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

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

// checkHome returns the state that a process may go by in this database. knownOwn says that the process has
// used the state's incarnation already, so that a new start of Postgres is a restart, or at worst a restore.
func (c Conn) checkHome(ctx context.Context, state *deployment.State, knownOwn bool) (*deployment.State, error) {
	// The column is read as JSON, since the schema may not have it yet.
	var home string
	err := c.QueryRow(ctx, `SELECT coalesce(to_jsonb(d) ->> 'home', '') FROM stoker.deployment d`).Scan(&home)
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
		return state.In(deployment.Copy)
	}

	var vouched bool
	err = c.QueryRow(ctx, `
		SELECT coalesce(vouched = $1 AND vouched_start = pg_postmaster_start_time(), false)
		FROM stoker.deployment`, state.Incarnation).Scan(&vouched)
	if err != nil || vouched || knownOwn {
		return state, err
	}
	return state.In(deployment.InDoubt)
}

// Hosts returns those of the database's URL, each with its port.
func (db *DB) Hosts() []string {
	var hosts []string
	for _, settings := range db.PerHost() {
		hosts = append(hosts, net.JoinHostPort(settings.Host, strconv.Itoa(int(settings.Port))))
	}
	return hosts
}

// PerHost returns the settings for a connection to each host of the URL, which may be a primary or a replica.
func (db *DB) PerHost() []*pgx.ConnConfig {
	all := db.Pool.Config().ConnConfig
	first := &pgconn.FallbackConfig{Host: all.Host, Port: all.Port, TLSConfig: all.TLSConfig}

	var perHost []*pgx.ConnConfig
	for _, way := range append([]*pgconn.FallbackConfig{first}, all.Fallbacks...) {
		// A host has two ways if it is tried both with and without TLS.
		i := slices.IndexFunc(perHost, func(c *pgx.ConnConfig) bool { return c.Host == way.Host && c.Port == way.Port })
		if i >= 0 {
			perHost[i].Fallbacks = append(perHost[i].Fallbacks, way)
			continue
		}
		one := all.Copy()
		one.Host = way.Host
		one.Port = way.Port
		one.TLSConfig = way.TLSConfig
		one.Fallbacks = nil
		one.ValidateConnect = nil
		perHost = append(perHost, one)
	}
	return perHost
}

// Bind makes this database the deployment's home, unless it has one.
func (db *DB) Bind(ctx context.Context) error {
	here, err := db.where(ctx)
	if err != nil {
		return err
	}
	_, err = db.Write(ctx, `
		UPDATE stoker.deployment SET home = $1, hosts = $2, vouched = stoker.incarnation(), vouched_start = pg_postmaster_start_time(),
			began_epoch = (SELECT coalesce(max(epoch), 0) FROM stoker.rings)
		WHERE home IS NULL`, here, db.Hosts())
	return err
}

// Rebinding says how a database becomes the home of a deployment that had another.
type Rebinding struct {
	// NewID makes it a deployment other than the one that the shards' markers name.
	NewID bool
	// Adoptions counts this one. See provenance.Adoptions.
	Adoptions int
	Hosts     []string
}

// Rebind makes this database the deployment's home, within a Change, and begins an incarnation.
func (c Conn) Rebind(ctx context.Context, how Rebinding) error {
	here, err := c.where(ctx)
	if err != nil {
		return err
	}
	_, err = c.Exec(ctx, `
		UPDATE stoker.deployment SET home = $1, generation = $3::int || '.' || left(random, 8),
			id = CASE WHEN $2 THEN right(random, 12) ELSE id END
		FROM md5(gen_random_uuid()::text) random`, here, how.NewID, how.Adoptions)
	if err != nil {
		return err
	}
	begun, err := c.head(ctx)
	if err != nil {
		return err
	}
	return c.Vouch(ctx, begun.incarnation, how.Hosts)
}

// Vouch records that the server, as it runs now, has the deployment's own database, and is reached by these hosts among
// others. It keeps the latest 64 hosts, and does nothing if the incarnation has ended.
func (c Conn) Vouch(ctx context.Context, incarnation string, hosts []string) error {
	_, err := c.Exec(ctx, `
		UPDATE stoker.deployment SET vouched = $1, vouched_start = started,
			hosts = CASE WHEN vouched = $1 AND vouched_start = started THEN ($2 || hosts)[:64] ELSE $2 END,
			began = CASE WHEN vouched = $1 THEN began ELSE pg_current_wal_lsn() END,
			began_epoch = CASE WHEN vouched = $1 THEN began_epoch ELSE (SELECT coalesce(max(epoch), 0) FROM stoker.rings) END
		FROM pg_postmaster_start_time() started
		WHERE stoker.incarnation() = $1 AND NOT (vouched = $1 AND vouched_start = started AND hosts @> $2::text[])`, incarnation, hosts)
	return err
}

// Vouching is what was last recorded by Vouch.
type Vouching struct {
	Incarnation string
	Hosts       []string
	// Began and BeganEpoch are where the WAL and the epochs were when the incarnation was first vouched for.
	Began      uint64
	BeganEpoch int64
}

// LastVouching reads that.
func (c Conn) LastVouching(ctx context.Context) (last Vouching, err error) {
	err = c.QueryRow(ctx, `SELECT vouched, hosts, (began - '0/0')::bigint, began_epoch FROM stoker.deployment`).
		Scan(&last.Incarnation, &last.Hosts, &last.Began, &last.BeganEpoch)
	return last, err
}

// Disown records that the database is a copy, unless an incarnation has ended. Only Rebind undoes that.
func (db *DB) Disown(ctx context.Context, incarnation string) error {
	_, err := db.Write(ctx, `UPDATE stoker.deployment SET home = 'elsewhere' WHERE stoker.incarnation() = $1`, incarnation)
	return err
}
