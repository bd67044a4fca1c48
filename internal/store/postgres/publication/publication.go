package publication

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Partitions are published under their own names: under the root's, Postgres
// says nothing when one is truncated.
const publicationOptions = "publish = 'insert, update, delete, truncate', publish_via_partition_root = false"

// Tables returns the tables that the families have rules for, each once.
func Tables(families []*family.Family) []family.Table {
	var tables []family.Table
	for _, f := range families {
		for _, r := range f.Rules {
			if !slices.Contains(tables, r.Table) {
				tables = append(tables, r.Table)
			}
		}
	}
	return tables
}

// Create creates the publication, with no tables, unless it exists.
// It must exist before the slot does, or the slot can never be read.
func Create(ctx context.Context, c control.Conn) error {
	var exists bool
	err := c.App().QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_publication WHERE pubname = $1::text)`, c.Name.Postgres()).Scan(&exists)
	if err == nil && !exists {
		_, err = c.App().Exec(ctx, "CREATE PUBLICATION "+c.Name.Postgres()+" WITH ("+publicationOptions+")")
	}
	return explainRights(err, "grant this role CREATE on the database, or make the publication with roles.sql")
}

// Publish makes the publication carry all changes to these tables, and to no
// others.
func Publish(ctx context.Context, c control.Conn, tables []family.Table) (err error) {
	name := c.Name.Postgres()
	var complete bool
	err = c.App().QueryRow(ctx, `
		SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot FROM pg_publication WHERE pubname = $1::text`, name).Scan(&complete)
	if err != nil {
		return err
	}
	type member struct {
		family.Table
		Whole bool // with no row filter or column list; Postgres 14 has neither
	}
	members, err := control.Collect(ctx, c.App(), pgx.RowToStructByPos[member], `
		SELECT n.nspname::text, c.relname::text, coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL
		FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid
		JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace WHERE p.pubname = $1::text`, name)
	if err != nil {
		return err
	}
	var dropped, added []family.Table
	for _, m := range members {
		if !complete || !m.Whole || !slices.Contains(tables, m.Table) {
			dropped = append(dropped, m.Table)
		}
	}
	for _, t := range tables {
		if !complete || !slices.Contains(members, member{t, true}) {
			added = append(added, t)
		}
	}
	var statements []string
	if len(dropped) > 0 {
		statements = append(statements, "DROP TABLE "+only(dropped))
	}
	if !complete {
		statements = append(statements, "SET ("+publicationOptions+")")
	}
	if len(added) > 0 {
		statements = append(statements, "ADD TABLE "+only(added))
	}
	for _, statement := range statements {
		if _, err := c.App().ExecVerbatim(ctx, "ALTER PUBLICATION "+name+" "+statement); err != nil {
			return explainRights(err, "have a superuser run `ALTER PUBLICATION "+name+" "+statement+"`, or make this role a member of the table's owner")
		}
	}
	return nil
}

// Unpublish takes one table out of the publication. It waits for the table's lock, which an index build holds.
func Unpublish(ctx context.Context, c control.Conn, t family.Table) error {
	_, err := c.App().ExecVerbatim(ctx, "ALTER PUBLICATION "+c.Name.Postgres()+" DROP TABLE "+only([]family.Table{t}))
	return err
}

func only(tables []family.Table) string {
	names := make([]string, len(tables))
	for i, t := range tables {
		names[i] = "ONLY " + pgx.Identifier{t.Schema, t.Name}.Sanitize()
	}
	return strings.Join(names, ", ")
}

func explainRights(err error, fix string) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == "42501" {
		return config.Problems{{Message: "Postgres refuses to publish: " + refusal.Message + ": " + fix}}
	}
	return err
}

// Writer is an open transaction.
type Writer struct {
	ID  string
	PID int // 0 once it has been prepared, which also gives it another ID
}

// Writers returns the transactions that may have written to the tables, or to their partitions, and are still open.
func Writers(ctx context.Context, c control.Conn, tables []family.Table) ([]Writer, error) {
	var names []string
	for _, t := range tables {
		names = append(names, pgx.Identifier{t.Schema, t.Name}.Sanitize())
	}
	return control.Collect(ctx, c.App(), pgx.RowToStructByPos[Writer], `
		WITH RECURSIVE down (oid) AS (
			SELECT to_regclass(name)::oid FROM unnest($1::text[]) name
			UNION SELECT inhrelid FROM pg_inherits JOIN down ON inhparent = down.oid)
		SELECT DISTINCT virtualtransaction, coalesce(pid, 0) FROM pg_locks JOIN down ON relation = down.oid
		WHERE mode IN ('RowExclusiveLock', 'AccessExclusiveLock') AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`, names)
}
