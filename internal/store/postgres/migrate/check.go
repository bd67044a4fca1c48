package migrate

import (
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// PublishedWhole returns the name of a publication that has every table of the schema's database, or "". It passes
// over the one that Debezium makes by default, since a connector ignores the tables that it has not been given.
func PublishedWhole(ctx context.Context, conn control.Conn) (name string, err error) {
	err = conn.QueryRow(ctx, `
		SELECT coalesce(min(quote_ident(pubname)), '') FROM pg_publication WHERE puballtables AND pubname <> 'dbz_publication'`).Scan(&name)
	return name, err
}

// checkDatabase returns why the schema must not be made, or cannot be migrated, in this database.
func checkDatabase(ctx context.Context, conn control.Conn, mayBePublished bool) error {
	var installed bool
	if err := conn.QueryRow(ctx, `SELECT to_regclass('stoker.deployment') IS NOT NULL`).Scan(&installed); err != nil {
		return err
	}
	if installed {
		return checkHasRows(ctx, conn)
	}
	if mayBePublished {
		return nil
	}

	name, err := PublishedWhole(ctx, conn)
	if err != nil || name == "" {
		return err
	}
	return fmt.Errorf("the publication %s is FOR ALL TABLES, so its subscribers would be sent Stoker's own tables, and would stop: "+
		"create another database on this server, and name it in STOKER_SCHEMA_DATABASE. "+
		"If it has no subscriber that would mind, set STOKER_SCHEMA_MAY_BE_PUBLISHED=true", name)
}

func checkHasRows(ctx context.Context, conn control.Conn) error {
	var hasRows bool
	if err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM stoker.deployment)`).Scan(&hasRows); err != nil || hasRows {
		return err
	}
	return fmt.Errorf("schema %s has its tables but no rows, as after a schema-only dump. "+
		"To set Stoker up anew here, run: DROP SCHEMA %[1]s CASCADE;", conn.Name.Postgres()) //nolint:revive // it ends in SQL
}
