package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// relation is a table or one of its partitions.
type relation struct {
	Schema, Name string
	SQLName      string // quoted where it must be
	Kind         string // pg_class.relkind
	Logged       bool
	Inherited    bool // by tables that are not its partitions
	PrimaryKey   bool // one that is not deferrable
	Full         bool // REPLICA IDENTITY FULL
	Identity     []string
	Generated    bool // has such columns
}

type column struct {
	Name, SQLName string
	Declared      string // the type as the user knows it
	TypeOID       uint32
	Modifier      int
	Generated     bool
	Loose         bool // its collation can find different texts equal
	Leading       bool // some index begins with it
}

type table struct {
	relation
	partitions []relation // the leaves; the table itself if it is not partitioned
	columns    []column
	unique     [][]string
	types      map[uint32]keyType
}

func (t *table) name() family.Table { return family.Table{Schema: t.Schema, Name: t.Name} }

const relationsSQL = `
	SELECT n.nspname::text, c.relname::text, format('%I.%I', n.nspname, c.relname), c.relkind::text, c.relpersistence = 'p',
		c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
		EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate),
		c.relreplident = 'f',
		ARRAY(SELECT a.attname::text FROM pg_index i JOIN pg_attribute a
				ON a.attrelid = c.oid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
			WHERE i.indrelid = c.oid AND i.indimmediate AND i.indisvalid
				AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END),
		EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped)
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

const uniqueSQL = `
	SELECT ARRAY(SELECT attname::text FROM pg_attribute
		WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1]))
	FROM pg_index i WHERE indrelid = $1::oid AND indisunique AND indpred IS NULL AND indexprs IS NULL`

// table reads a table from the catalog. It returns nil, after adding a problem,
// if there is none that can be published.
func (c *compiler) table(ctx context.Context, name stokeryaml.Text) (*table, error) {
	var oid *uint32
	err := c.db.QueryRow(ctx, `SELECT to_regclass($1)::oid`, name.Value).Scan(&oid)
	if err != nil && !control.HasCode(err, "42", "0A") {
		return nil, err
	}
	if oid == nil {
		names, err := control.Collect(ctx, c.db.Conn, pgx.RowTo[string], `
			SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND NOT relispartition
				AND relnamespace::regnamespace::text !~ '^(pg_|information_schema$|stoker($|_))' ORDER BY 1`)
		c.problems.Add(name.Line, "the database has no table %s that this role can see: %s", name.Value, config.Suggest(name.Value, names))
		return nil, err
	}
	relations, err1 := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[relation], relationsSQL, *oid)
	columns, err2 := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[column], columnsSQL, *oid)
	unique, err3 := control.Collect(ctx, c.db.Conn, pgx.RowTo[[]string], uniqueSQL, *oid)
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, err
	}
	if len(relations) == 0 {
		return nil, fmt.Errorf("table %s was dropped while it was being checked", name.Value)
	}
	t := &table{relations[0], relations, columns, unique, map[uint32]keyType{}}
	for _, col := range columns {
		if _, known := t.types[col.TypeOID]; !known {
			if t.types[col.TypeOID], err = c.keyType(ctx, col.TypeOID); err != nil {
				return nil, err
			}
		}
	}
	if t.Kind == "p" {
		t.partitions = relations[1:]
	}
	if problem := t.unpublishable(c.version); problem != "" {
		c.problems.Add(name.Line, "%s", problem)
		return nil, nil
	}
	return t, nil
}

// unpublishable says why changes to t would be missed, or would fail, if it were published.
func (t *table) unpublishable(version int) string {
	const harm = "so once it is published Postgres would refuse every UPDATE and DELETE on it"
	if t.Kind == "p" && !t.PrimaryKey {
		return fmt.Sprintf("%s has no primary key that is not deferrable, so a new partition would have none, and Postgres would refuse UPDATE and DELETE on it. "+
			"Run: ALTER TABLE %[1]s ADD PRIMARY KEY (<columns>);", t.SQLName)
	}
	for _, r := range t.partitions {
		switch {
		case r.Kind != "r" || r.Schema == "pg_catalog":
			return r.SQLName + " is not an ordinary table, so Postgres does not report its changes: read it in `query`, and list the tables behind it under `invalidated_by`"
		case !r.Logged:
			return fmt.Sprintf("%s is unlogged, so Postgres does not report its changes. Run: ALTER TABLE %[1]s SET LOGGED;", r.SQLName)
		case r.Inherited:
			return "other tables inherit from " + r.SQLName + ", and their changes would be missed: use declarative partitions, or name each child table"
		case r.Full && r.Generated && version >= 180000:
			return fmt.Sprintf("%s has generated columns and REPLICA IDENTITY FULL, %s. Run: ALTER TABLE %[1]s REPLICA IDENTITY USING INDEX <a unique index with the key's columns>;", r.SQLName, harm)
		case !r.Full && len(r.Identity) == 0 && r.PrimaryKey:
			return fmt.Sprintf("%s has no replica identity, %s. Run: ALTER TABLE %[1]s REPLICA IDENTITY DEFAULT;", r.SQLName, harm)
		case !r.Full && len(r.Identity) == 0:
			return fmt.Sprintf("%s has no primary key that is not deferrable, %s. Run: ALTER TABLE %[1]s ADD PRIMARY KEY (<columns>); or: ALTER TABLE %[1]s REPLICA IDENTITY FULL;", r.SQLName, harm)
		}
	}
	return ""
}

func (t *table) column(name string) (column, bool) {
	i := slices.IndexFunc(t.columns, func(c column) bool { return c.Name == name })
	if i < 0 {
		return column{}, false
	}
	return t.columns[i], true
}

func (t *table) noColumn(name string) string {
	var names []string
	for _, c := range t.columns {
		names = append(names, c.Name)
	}
	return fmt.Sprintf("%s has no column %q: %s", t.SQLName, name, config.Suggest(name, names))
}

// identityFix returns the SQL that makes Postgres report the old value of a column, if it does not.
func (t *table) identityFix(name string, version int) string {
	var fixes []string
	for _, r := range t.partitions {
		switch {
		case r.Full || slices.Contains(r.Identity, name):
		case r.Generated && version >= 180000: // FULL would break UPDATE
			fixes = append(fixes, "ALTER TABLE "+r.SQLName+" REPLICA IDENTITY USING INDEX <a unique index with the key's columns>;")
		default:
			fixes = append(fixes, "ALTER TABLE "+r.SQLName+" REPLICA IDENTITY FULL;")
		}
	}
	return strings.Join(fixes, " ")
}
