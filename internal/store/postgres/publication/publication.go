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

// options has partitions published under their own names. Under the root's
// name, Postgres says nothing when one of them is truncated.
const options = "publish = 'insert, update, delete, truncate', publish_via_partition_root = false"

// Create creates the publication, with no tables, unless it exists.
// It must exist before the slot does, or the slot can never be read.
func Create(ctx context.Context, conn control.Conn) error {
	const fix = "grant this role CREATE on the database, or make the publication with roles.sql"
	name := conn.Name.Postgres()

	var exists bool
	err := conn.App().QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_publication WHERE pubname = $1::text)`, name).Scan(&exists)
	if err != nil || exists {
		return explainRights(err, fix)
	}
	_, err = conn.App().Exec(ctx, "CREATE PUBLICATION "+name+" WITH ("+options+")")
	return explainRights(err, fix)
}

// Publish makes the publication carry all changes to these tables, and to no others.
func Publish(ctx context.Context, conn control.Conn, tables []family.Table) error {
	present, err := readContents(ctx, conn)
	if err != nil {
		return err
	}
	for _, alteration := range present.alterationsFor(tables) {
		statement := "ALTER PUBLICATION " + conn.Name.Postgres() + " " + alteration
		if _, err := conn.App().ExecVerbatim(ctx, statement); err != nil {
			return explainRights(err, "have a superuser run `"+statement+"`, or make this role a member of the table's owner")
		}
	}
	return nil
}

// contents is what the publication carries.
type contents struct {
	rightOptions bool
	members      []member
}

// member is a table in the publication.
type member struct {
	family.Table
	Whole bool // with no row filter or column list; Postgres 14 has neither
}

func readContents(ctx context.Context, conn control.Conn) (present contents, err error) {
	name := conn.Name.Postgres()
	err = conn.App().QueryRow(ctx, `
		SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot
		FROM pg_publication WHERE pubname = $1::text`, name).Scan(&present.rightOptions)
	if err != nil {
		return present, err
	}
	present.members, err = control.Collect(ctx, conn.App(), pgx.RowToStructByPos[member], `
		SELECT n.nspname::text, c.relname::text, coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL
		FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid
		JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace WHERE p.pubname = $1::text`, name)
	return present, err
}

// alterationsFor returns the clauses of ALTER PUBLICATION that leave it with just these tables, whole. A table
// that was filtered, or was there under other options, is dropped and added again.
func (c contents) alterationsFor(tables []family.Table) []string {
	var dropped, added []family.Table
	for _, present := range c.members {
		if !c.rightOptions || !present.Whole || !slices.Contains(tables, present.Table) {
			dropped = append(dropped, present.Table)
		}
	}
	for _, table := range tables {
		if !c.rightOptions || !slices.Contains(c.members, member{Table: table, Whole: true}) {
			added = append(added, table)
		}
	}

	var alterations []string
	if len(dropped) > 0 {
		alterations = append(alterations, "DROP TABLE "+only(dropped...))
	}
	if !c.rightOptions {
		alterations = append(alterations, "SET ("+options+")")
	}
	if len(added) > 0 {
		alterations = append(alterations, "ADD TABLE "+only(added...))
	}
	return alterations
}

// Unpublish takes one table out of the publication. It waits for the table's lock, and so for any index build.
func Unpublish(ctx context.Context, conn control.Conn, table family.Table) error {
	_, err := conn.App().ExecVerbatim(ctx, "ALTER PUBLICATION "+conn.Name.Postgres()+" DROP TABLE "+only(table))
	return err
}

// only lists tables without those that inherit from them. Partitions are published all the same.
func only(tables ...family.Table) string {
	names := make([]string, len(tables))
	for i, table := range tables {
		names[i] = "ONLY " + quoted(table)
	}
	return strings.Join(names, ", ")
}

// explainRights turns a lack of rights into a problem that names the fix. It returns any other err as it is.
func explainRights(err error, fix string) error {
	const noRights = "42501"
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == noRights {
		return config.Problems{{Message: "Postgres refuses to publish: " + refusal.Message + ": " + fix}}
	}
	return err
}
