// Package migrate creates and upgrades Stoker's schema. The folder sql has its tables.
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
// It creates no tables that a publication would send to a subscriber, unless mayBePublished.
func Up(ctx context.Context, db *control.DB, mayBePublished bool) error {
	schema := db.Name.Postgres()
	conns := stdlib.OpenDBFromPool(db.Pool)
	defer func() { _ = conns.Close() }()
	provider, err := newProvider(db, conns)
	if err != nil {
		return err
	}

	// This transaction only keeps other processes out. Its lock, unlike a session's, also works through PgBouncer.
	lock, err := conns.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Rollback() }()
	lockID := int64(crc32.ChecksumIEEE([]byte(schema)))
	if _, err := lock.ExecContext(ctx, "SELECT pg_advisory_xact_lock($1)", lockID); err != nil {
		return err
	}

	if err := checkDatabase(ctx, db.Conn, mayBePublished); err != nil {
		return err
	}
	if err := ensureSchema(ctx, conns, schema); err != nil {
		return err
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate schema %s: %w", schema, err)
	}
	return nil
}

// newProvider returns what applies the migrations, and records them in a table of the deployment's own schema.
func newProvider(db *control.DB, conns *sql.DB) (*goose.Provider, error) {
	migrations, err := readMigrations(db)
	if err != nil {
		return nil, err
	}
	store, err := database.NewStore(database.DialectPostgres, db.Name.Postgres()+".migrations")
	if err != nil {
		return nil, err
	}
	return goose.NewProvider("", conns, nil,
		goose.WithStore(store), goose.WithGoMigrations(migrations...), goose.WithDisableGlobalRegistry(true))
}

// readMigrations numbers the files from 1. Each becomes a Go function, so that the schema's name can be put into it.
func readMigrations(db *control.DB) ([]*goose.Migration, error) {
	entries, err := files.ReadDir("sql")
	if err != nil {
		return nil, err
	}

	var migrations []*goose.Migration
	for i, entry := range entries {
		text, err := files.ReadFile("sql/" + entry.Name())
		if err != nil {
			return nil, err
		}
		apply := func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, db.SQL(string(text)))
			return err
		}
		migrations = append(migrations, goose.NewGoMigration(int64(i+1), &goose.GoFunc{RunTx: apply}, nil))
	}
	return migrations, nil
}

// ensureSchema looks before it creates, since IF NOT EXISTS needs the right to create even when the schema exists.
func ensureSchema(ctx context.Context, conns *sql.DB, schema string) error {
	var exists bool
	if err := conns.QueryRowContext(ctx, "SELECT to_regnamespace($1) IS NOT NULL", schema).Scan(&exists); err != nil {
		return err
	}
	if exists {
		return nil
	}
	if _, err := conns.ExecContext(ctx, "CREATE SCHEMA "+schema); err != nil {
		return fmt.Errorf("create schema %s: %w; grant this role CREATE on the database, or create the schema with it as owner",
			schema, err)
	}
	return nil
}
