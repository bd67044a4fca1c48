// Package tableinfo reads the application's tables from Postgres's catalog, and says whether their changes can be captured.
//
// Read table.go first. types.go tells which types can be part of a key, capturable.go words what keeps
// a table or a column from being used, and identity.go changes what Postgres reports of an old row.
package tableinfo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/core/derive/facts"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The values of pg_class.relkind that can be published.
const (
	ordinaryTable    = "r"
	partitionedTable = "p"
)

// materializedView is the relkind of one.
const materializedView = "m"

// Relation is a table or one of its partitions. Its fields are the columns of relationsSQL.
type Relation struct {
	Schema, Name string
	SQLName      string // quoted where it must be
	Kind         string // pg_class.relkind
	Logged       bool
	Inherited    bool     // by tables that are not its partitions
	PrimaryKey   bool     // it has one that is not deferrable
	Full         bool     // REPLICA IDENTITY FULL
	Identity     []string // the columns of the index that is its replica identity
	Generated    bool     // it has generated columns
	// GeneratedIdentity is set if one of those is in Identity.
	GeneratedIdentity bool
	// ColumnList names a publication that has only some of its columns, or is "".
	ColumnList  string
	RowSecurity bool
}

// Column is a column of a table. Its fields are the columns of columnsSQL.
type Column struct {
	Name, SQLName string
	Declared      string // the type as the user knows it
	TypeOID       uint32
	Modifier      int
	Generated     bool
	Loose         bool // its collation can find different texts equal
	Leading       bool // some index begins with it
	Collated      bool // its collation is not the database's
	NotNull       bool

	Type Type `db:"-"`
}

// Index is a unique index. Its fields are the columns of uniqueSQL.
type Index struct {
	// Columns leaves out expressions, and Keys has those too, as SQL.
	Columns, Keys []string
	Partial       bool
}

// Table is all that is known of a table.
type Table struct {
	Relation
	Columns []Column
	Unique  []Index

	leaves  []Relation // the partitions that can have rows, or the table itself if it is not partitioned
	version int        // of the server
}

// FullName returns the name that rules have.
func (t *Table) FullName() family.Table { return family.Table{Schema: t.Schema, Name: t.Name} }

// Partitioned reports whether its rows are in partitions.
func (t *Table) Partitioned() bool { return t.Kind == partitionedTable }

// Column returns the column with a name.
func (t *Table) Column(name string) (_ Column, found bool) {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if i < 0 {
		return Column{}, false
	}
	return t.Columns[i], true
}

// NoColumn words the problem of a column that t does not have.
func (t *Table) NoColumn(name string) string {
	var names []string
	for _, existing := range t.Columns {
		names = append(names, existing.Name)
	}
	return fmt.Sprintf("%s has no column %q: %s", t.SQLName, name, config.Suggest(name, names))
}

// Unread returns the columns whose updates cannot matter to whoever reads some others. It is nil if Postgres does not report
// one of those, as with a generated or a system column, or if a policy may read any.
func (t *Table) Unread(read []string) []string {
	for _, name := range read {
		if column, found := t.Column(name); !found || column.Generated {
			return nil
		}
	}
	var unread []string
	for _, column := range t.Columns {
		if !t.RowSecurity && !slices.Contains(read, column.Name) {
			unread = append(unread, column.Name)
		}
	}
	return unread
}

// Facts returns the table as package derive takes it.
func (t *Table) Facts() *facts.Table {
	table := &facts.Table{Name: t.FullName(), SQLName: t.SQLName}
	for _, c := range t.Columns {
		table.Columns = append(table.Columns,
			facts.Column{Name: c.Name, Type: c.Type.Facts(), Generated: c.Generated, Collated: c.Collated, Loose: c.Loose})
	}
	for _, index := range t.Unique {
		table.Unique = append(table.Unique, index.Keys)
	}
	return table
}

// relationsSQL gives a relation for the table, and then one for each partition that can have rows.
const relationsSQL = `
	SELECT n.nspname::text, c.relname::text, format('%I.%I', n.nspname, c.relname), c.relkind::text, c.relpersistence = 'p',
		c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
		EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate),
		c.relreplident = 'f',
		ARRAY(SELECT a.attname::text FROM pg_index i JOIN pg_attribute a
				ON a.attrelid = c.oid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
			WHERE i.indrelid = c.oid AND i.indimmediate AND i.indisvalid
				AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END),
		EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped),
		EXISTS (SELECT FROM pg_index i JOIN pg_attribute a
				ON a.attrelid = c.oid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
			WHERE i.indrelid = c.oid AND a.attgenerated <> ''
				AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END),
		coalesce((SELECT min(pubname::text) FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid
			WHERE to_jsonb(r) ->> 'prattrs' IS NOT NULL AND (r.prrelid = c.oid OR r.prrelid IN (SELECT pg_partition_ancestors(c.oid)))), ''),
		c.relrowsecurity
	FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
	WHERE c.oid IN (SELECT $1::oid UNION SELECT relid FROM pg_partition_tree($1::oid) WHERE isleaf)
	ORDER BY c.oid <> $1::oid, 3`

const columnsSQL = `
	SELECT a.attname::text, quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
		a.atttypid, coalesce(nullif(a.atttypmod, -1), (SELECT typtypmod FROM pg_type WHERE oid = a.atttypid)),
		a.attgenerated <> '',
		EXISTS (SELECT FROM pg_collation WHERE oid = a.attcollation AND NOT collisdeterministic),
		EXISTS (SELECT FROM pg_index WHERE indrelid = a.attrelid AND indkey[0] = a.attnum),
		a.attcollation NOT IN (0, 100), a.attnotnull
	FROM pg_attribute a WHERE a.attrelid = $1::oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`

const uniqueSQL = `
	SELECT ARRAY(SELECT attname::text FROM pg_attribute
			WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])),
		ARRAY(SELECT pg_get_indexdef(indexrelid, n, false) FROM generate_series(1, indnkeyatts) n), indpred IS NOT NULL
	FROM pg_index i WHERE indrelid = $1::oid AND indisunique ORDER BY indexrelid`

// Reader reads tables and types, each of them once. It serves one goroutine.
type Reader struct {
	conn      control.Conn
	version   int    // as server_version_num has it
	foldProbe string // letters that tell how the database folds case, or "" if its encoding lacks them

	tables map[uint32]*Table
	types  map[uint32]Type
}

// NewReader takes a connection to the application's database.
func NewReader(ctx context.Context, conn control.Conn) (*Reader, error) {
	r := &Reader{conn: conn, tables: map[uint32]*Table{}, types: map[uint32]Type{}}
	var unicode bool
	err := conn.QueryRow(ctx, `SELECT current_setting('server_version_num')::int, getdatabaseencoding() = 'UTF8'`).Scan(&r.version, &unicode)
	if unicode {
		r.foldProbe = foldProbe
	}
	return r, err
}

// Find returns the table that a name in SQL stands for, or nil.
func (r *Reader) Find(ctx context.Context, name string) (*Table, error) {
	oid, err := r.oidOf(ctx, `SELECT to_regclass($1)::oid`, name)
	if oid == nil {
		return nil, err
	}
	return r.Table(ctx, *oid)
}

// oidOf looks a name up. One that Postgres cannot parse is treated as one that it cannot find.
func (r *Reader) oidOf(ctx context.Context, query, name string) (oid *uint32, _ error) {
	const badSyntaxOrRights, notSupported, badData, badSchema = "42", "0A", "22", "3F"
	err := r.conn.QueryRow(ctx, query, name).Scan(&oid)
	if control.HasCode(err, badSyntaxOrRights, notSupported, badData, badSchema) {
		return nil, nil
	}
	return oid, err
}

// Table returns the table that has an oid.
func (r *Reader) Table(ctx context.Context, oid uint32) (*Table, error) {
	if known := r.tables[oid]; known != nil {
		return known, nil
	}
	relations, relationsErr := control.Collect(ctx, r.conn, pgx.RowToStructByPos[Relation], relationsSQL, oid)
	columns, columnsErr := control.Collect(ctx, r.conn, pgx.RowToStructByPos[Column], columnsSQL, oid)
	unique, uniqueErr := control.Collect(ctx, r.conn, pgx.RowToStructByPos[Index], uniqueSQL, oid)
	if err := errors.Join(relationsErr, columnsErr, uniqueErr); err != nil {
		return nil, err
	}
	if len(relations) == 0 {
		return nil, errors.New("a table was dropped while it was being checked")
	}

	found := &Table{Relation: relations[0], leaves: relations, Columns: columns, Unique: unique, version: r.version}
	if found.Partitioned() {
		found.leaves = relations[1:]
	}
	for i, column := range columns {
		kind, err := r.Type(ctx, column.TypeOID)
		if err != nil {
			return nil, err
		}
		found.Columns[i].Type = kind
	}
	r.tables[oid] = found
	return found, nil
}
