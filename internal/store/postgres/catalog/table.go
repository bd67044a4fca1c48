package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// The values of pg_class.relkind that can be published.
const (
	ordinaryTable    = "r"
	partitionedTable = "p"
)

// materializedView is the relkind of one.
const materializedView = "m"

// relation is a table or one of its partitions. Its fields are the columns of relationsSQL.
type relation struct {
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
}

// column is a column of a table. Its fields are the columns of columnsSQL.
type column struct {
	Name, SQLName string
	Declared      string // the type as the user knows it
	TypeOID       uint32
	Modifier      int
	Generated     bool
	Loose         bool // its collation can find different texts equal
	Leading       bool // some index begins with it
}

// table is all that the compiler knows of a table that a family names.
type table struct {
	relation
	leaves  []relation // the partitions that can have rows, or the table itself if it is not partitioned
	columns []column
	unique  [][]string         // the columns of each unique index
	types   map[uint32]keyType // of its columns, by oid
}

func (t *table) name() family.Table { return family.Table{Schema: t.Schema, Name: t.Name} }

func (t *table) partitioned() bool { return t.Kind == partitionedTable }

func (t *table) column(name string) (column, bool) {
	i := slices.IndexFunc(t.columns, func(c column) bool { return c.Name == name })
	if i < 0 {
		return column{}, false
	}
	return t.columns[i], true
}

// noColumn words the problem of a column that t does not have.
func (t *table) noColumn(name string) string {
	var names []string
	for _, existing := range t.columns {
		names = append(names, existing.Name)
	}
	return fmt.Sprintf("%s has no column %q: %s", t.SQLName, name, config.Suggest(name, names))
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
				AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END)
	FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
	WHERE c.oid IN (SELECT $1::oid UNION SELECT relid FROM pg_partition_tree($1::oid) WHERE isleaf)
	ORDER BY c.oid <> $1::oid, 3`

const columnsSQL = `
	SELECT a.attname::text, quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
		a.atttypid, coalesce(nullif(a.atttypmod, -1), (SELECT typtypmod FROM pg_type WHERE oid = a.atttypid)),
		a.attgenerated <> '',
		EXISTS (SELECT FROM pg_collation WHERE oid = a.attcollation AND NOT collisdeterministic),
		EXISTS (SELECT FROM pg_index WHERE indrelid = a.attrelid AND indkey[0] = a.attnum)
	FROM pg_attribute a WHERE a.attrelid = $1::oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`

// uniqueSQL gives the columns of each unique index that covers all rows and has no expression.
const uniqueSQL = `
	SELECT ARRAY(SELECT attname::text FROM pg_attribute
		WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1]))
	FROM pg_index i WHERE indrelid = $1::oid AND indisunique AND indpred IS NULL AND indexprs IS NULL`

// table reads a table from the catalog. It returns nil, after adding a problem,
// if there is none that can be published.
func (c *compiler) table(ctx context.Context, name stokeryaml.Text) (*table, error) {
	// A name that Postgres cannot parse is treated as one that it cannot find.
	var oid *uint32
	err := c.db.QueryRow(ctx, `SELECT to_regclass($1)::oid`, name.Value).Scan(&oid)
	if err != nil && !control.HasCode(err, badSyntaxOrRights, notSupported) {
		return nil, err
	}
	if oid == nil {
		return nil, c.noTable(ctx, name)
	}

	found, err := c.readTable(ctx, *oid, name.Value)
	if err != nil {
		return nil, err
	}
	if problem := found.unpublishable(c.version); problem != "" {
		c.problems.Add(name.Line, "%s", problem)
		return nil, nil
	}
	return found, nil
}

// noTable adds the problem of a table that does not exist, with a guess at what was meant.
func (c *compiler) noTable(ctx context.Context, name stokeryaml.Text) error {
	names, err := control.Collect(ctx, c.db.Conn, pgx.RowTo[string], `
		SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND NOT relispartition
			AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$|stoker($|_))' ORDER BY 1`)
	c.problems.Add(name.Line, "the database has no table %s that this role can see: %s",
		name.Value, config.Suggest(name.Value, names))
	return err
}

func (c *compiler) readTable(ctx context.Context, oid uint32, name string) (*table, error) {
	relations, relationsErr := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[relation], relationsSQL, oid)
	columns, columnsErr := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[column], columnsSQL, oid)
	unique, uniqueErr := control.Collect(ctx, c.db.Conn, pgx.RowTo[[]string], uniqueSQL, oid)
	if err := errors.Join(relationsErr, columnsErr, uniqueErr); err != nil {
		return nil, err
	}
	if len(relations) == 0 {
		return nil, fmt.Errorf("table %s was dropped while it was being checked", name)
	}

	found := &table{relation: relations[0], leaves: relations, columns: columns, unique: unique, types: map[uint32]keyType{}}
	if found.partitioned() {
		found.leaves = relations[1:]
	}

	for _, column := range columns {
		if _, known := found.types[column.TypeOID]; known {
			continue
		}
		kind, err := c.keyType(ctx, column.TypeOID)
		if err != nil {
			return nil, err
		}
		found.types[column.TypeOID] = kind
	}
	return found, nil
}
