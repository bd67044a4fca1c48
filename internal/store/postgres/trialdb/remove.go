package trialdb

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// lockPatience bounds each wait for a lock while a trial is removed. No lock on an application's table is asked for.
const lockPatience = "3s"

// Abandoned returns the trials that have a schema or a publication here, and neither a claim nor a slot.
func Abandoned(ctx context.Context, db *control.DB) ([]env.Name, error) {
	// The names are read first. A trial stakes its claim before it creates anything, so one that is listed and alive is seen.
	schemas, err := control.Collect(ctx, db.Conn, pgx.RowTo[string], `SELECT nspname::text FROM pg_namespace WHERE nspname ~ '^stoker_'`)
	if err != nil {
		return nil, err
	}
	publications, err := control.Collect(ctx, db.App().Conn, pgx.RowTo[string], `SELECT pubname::text FROM pg_publication`)
	if err != nil {
		return nil, err
	}
	alive, err := control.Collect(ctx, db.Conn, pgx.RowTo[string], `
		SELECT application_name FROM pg_stat_activity WHERE application_name IS NOT NULL
		UNION SELECT slot_name::text FROM pg_replication_slots`)
	if err != nil {
		return nil, err
	}

	var abandoned []env.Name
	for _, found := range slices.Concat(schemas, publications) {
		name := env.Name(strings.TrimPrefix(found, "stoker_"))
		if name.Trial() && name.Postgres() == found && !slices.Contains(alive, found) && !slices.Contains(abandoned, name) {
			abandoned = append(abandoned, name)
		}
	}
	return abandoned, nil
}

// HasSchema reports whether the deployment's schema exists.
func HasSchema(ctx context.Context, db *control.DB) (exists bool, err error) {
	err = db.QueryRow(ctx, `SELECT to_regnamespace($1::text) IS NOT NULL`, db.Name.Postgres()).Scan(&exists)
	return exists, err
}

// RemovalSQL is the statements with which a user can remove a trial.
func RemovalSQL(name env.Name) string {
	return fmt.Sprintf("DROP PUBLICATION IF EXISTS %s; DROP SCHEMA IF EXISTS %[1]s CASCADE;", name.Postgres())
}

// Remove drops a trial's publication and its schema, and refuses any other name. If something
// outside the schema depends on it, such as a user's view, the schema stays.
func Remove(ctx context.Context, db *control.DB, name env.Name) error {
	if !name.Trial() {
		return fmt.Errorf("%s is not a trial's name", name.Postgres())
	}
	// The publication goes first, and on its own: it is what could make an UPDATE fail, once a table has lost its key.
	err := patiently(ctx, db.App(), func(tx control.Conn) error {
		_, err := tx.ExecVerbatim(ctx, "DROP PUBLICATION IF EXISTS "+name.Postgres())
		return err
	})
	if err != nil {
		return err
	}
	return patiently(ctx, db, func(tx control.Conn) error { return dropSchema(ctx, tx, name.Postgres()) })
}

func patiently(ctx context.Context, db *control.DB, do func(control.Conn) error) error {
	return db.Tx(ctx, func(tx control.Conn) error {
		if _, err := tx.Exec(ctx, "SET LOCAL lock_timeout = '"+lockPatience+"'"); err != nil {
			return err
		}
		return do(tx)
	})
}

// dropSchema empties a schema and drops it. It uses no CASCADE, so that Postgres refuses to take anything else along.
func dropSchema(ctx context.Context, tx control.Conn, schema string) error {
	var tables, functions *string
	err := tx.QueryRow(ctx, `
		SELECT (SELECT string_agg(format('%I.%I', $1::text, relname), ', ') FROM pg_class
				WHERE relnamespace = to_regnamespace($1::text) AND relkind IN ('r', 'p')),
			(SELECT string_agg(format('%I.%I(%s)', $1::text, proname, pg_get_function_identity_arguments(oid)), ', ') FROM pg_proc
				WHERE pronamespace = to_regnamespace($1::text))`, schema).Scan(&tables, &functions)
	if err != nil {
		return err
	}

	var statements []string
	if tables != nil {
		statements = append(statements, "DROP TABLE IF EXISTS "+*tables)
	}
	if functions != nil {
		statements = append(statements, "DROP ROUTINE IF EXISTS "+*functions)
	}
	for _, statement := range append(statements, "DROP SCHEMA IF EXISTS "+schema) {
		if _, err := tx.ExecVerbatim(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}
