package preflight

import (
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/core/starter"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Server reads what the server offers to this role.
func Server(ctx context.Context, db *control.DB) (server starter.Server, err error) {
	err = db.App().QueryRow(ctx, `
		SELECT quote_ident(current_user), pg_is_in_recovery(),
			current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots),
			current_setting('max_wal_senders')::int - (SELECT count(*) FROM pg_stat_replication)`).
		Scan(&server.Role, &server.Replica, &server.FreeSlots, &server.FreeSenders)
	if err != nil {
		return server, fmt.Errorf("read the database at STOKER_DATABASE_URL: %w", err)
	}
	server.App, err = database(ctx, db.App().Conn)
	if err != nil {
		return server, err
	}
	server.Schema, err = database(ctx, db.Conn)
	if err != nil {
		return server, fmt.Errorf("read the database for Stoker's schema: %w", err)
	}
	return server, nil
}

func database(ctx context.Context, conn control.Conn) (found starter.Database, err error) {
	err = conn.QueryRow(ctx, `
		SELECT quote_ident(current_database()), has_database_privilege(current_database(), 'CREATE'),
			coalesce((SELECT min(quote_ident(pubname)) FROM pg_publication WHERE puballtables), '')`).
		Scan(&found.Name, &found.MayCreate, &found.PublishedWhole)
	return found, err
}
