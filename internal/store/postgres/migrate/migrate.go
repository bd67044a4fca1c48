// Package migrate creates and upgrades Stoker's schema.
package migrate

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"hash/crc32"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The files are applied in the order of their names. One that has been released never changes.
//
//go:embed sql
var files embed.FS

// Up applies the migrations that are missing. Several processes may call it at once.
func Up(ctx context.Context, db *control.DB) error {
	entries, err := files.ReadDir("sql")
	if err != nil {
		return err
	}
	var migrations []*goose.Migration
	for i, entry := range entries {
		text, err := files.ReadFile("sql/" + entry.Name())
		if err != nil {
			return err
		}
		migrations = append(migrations, goose.NewGoMigration(int64(i+1), &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, db.SQL(string(text)))
			return err
		}}, nil))
	}
	schema := db.Name.Postgres()
	store, err := database.NewStore(database.DialectPostgres, schema+".migrations")
	if err != nil {
		return err
	}
	conns := stdlib.OpenDBFromPool(db.Pool)
	defer func() { _ = conns.Close() }()
	provider, err := goose.NewProvider("", conns, nil, goose.WithStore(store), goose.WithGoMigrations(migrations...), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}

	// A transaction's lock, unlike a session's, also works through PgBouncer.
	lock, err := conns.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }()
	if _, err := lock.ExecContext(ctx, "SELECT pg_advisory_xact_lock($1)", int64(crc32.ChecksumIEEE([]byte(schema)))); err != nil {
		return err
	}
	var exists bool
	if err := conns.QueryRowContext(ctx, "SELECT to_regnamespace($1) IS NOT NULL", schema).Scan(&exists); err != nil {
		return err
	}
	if !exists {
		if _, err := conns.ExecContext(ctx, "CREATE SCHEMA "+schema); err != nil {
			return fmt.Errorf("create schema %s: %w; grant this role CREATE on the database, or create the schema with it as owner", schema, err)
		}
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate schema %s: %w", schema, err)
	}
	return nil
}
