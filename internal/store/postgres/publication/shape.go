package publication

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Shape is what DDL can change about a table with no event in the WAL.
type Shape struct {
	// Definition covers the table's oid, its columns, their types all the way down, and its place in the publication.
	Definition string `json:"definition"`
	// Touched and Files both change when a column is rewritten. VACUUM FULL or a new default changes only one.
	Touched string   `json:"touched"`
	Files   string   `json:"files"`
	Leaves  []uint32 `json:"leaves"`
	// Links has an entry for each partition, which changes if that is attached again or has been unlogged meanwhile.
	Links []string `json:"links"`

	Published bool `json:"-"`
	// Safe is whether it exists, Postgres can report its changes, and UPDATE works while it is published.
	Safe bool `json:"-"`
	// Identity has the columns whose old values Postgres reports for every partition.
	Identity []string `json:"-"`
	// Spellings has for each column all that decides how a key spells it.
	Spellings map[string]string `json:"-"`
}

// Shapes is by table, as family.Table's String has it.
type Shapes map[string]Shape

// It takes no lock on the tables, so it never waits for a migration.
const shapesSQL = `
	WITH RECURSIVE named AS (
		SELECT n, schema, name, to_regclass(format('%I.%I', schema, name))::oid AS oid FROM unnest($1::text[], $2::text[]) WITH ORDINALITY AS t (schema, name, n)
	), tree AS (
		SELECT n, oid FROM named UNION ALL SELECT n, inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid
	), leaves AS (
		SELECT tree.n, c.oid, c.relfilenode, c.relkind = 'r' AND c.relpersistence = 'p' AND (c.relispartition OR c.oid = named.oid) AS reported,
			c.relnamespace::regnamespace::text AS schema, c.relname,
			ARRAY(SELECT attname::text FROM pg_attribute a WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND (c.relreplident = 'f' OR EXISTS (
				SELECT FROM pg_index i WHERE indrelid = c.oid AND indimmediate AND indisvalid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
					AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END))) AS identity
		FROM tree JOIN named USING (n) JOIN pg_class c ON c.oid = tree.oid WHERE c.relkind <> 'p')
	SELECT md5(concat_ws(' ', named.oid, columns.definition, types.definition, p.oid, CASE WHEN $4 THEN p.xmin::text END, r.oid)), md5(coalesce(columns.touched, '')),
		md5(ARRAY(SELECT relfilenode FROM leaves l WHERE l.n = named.n ORDER BY oid)::text), ARRAY(SELECT oid FROM leaves l WHERE l.n = named.n ORDER BY oid),
		ARRAY(SELECT concat_ws(' ', t.oid, i.xmin, c.relfilenode) FROM tree t JOIN pg_inherits i ON inhrelid = t.oid JOIN pg_class c ON c.oid = t.oid
			WHERE t.n = named.n AND t.oid <> named.oid ORDER BY t.oid),
		coalesce(p.pubinsert AND p.pubupdate AND p.pubdelete AND p.pubtruncate AND coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL AND NOT p.pubviaroot
			AND CASE WHEN $4 OR r.oid IS NOT NULL THEN r.oid IS NOT NULL ELSE NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND NOT EXISTS (
				SELECT FROM pg_publication_tables t WHERE t.pubname = $3::text AND t.tablename = l.relname AND quote_ident(t.schemaname) = l.schema)) END, false),
		named.oid IS NOT NULL AND NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND NOT (reported AND cardinality(identity) > 0)),
		ARRAY(SELECT name FROM unnest(columns.names) name WHERE NOT EXISTS (SELECT FROM leaves l WHERE l.n = named.n AND name <> ALL (identity))),
		coalesce((SELECT jsonb_object_agg(attname, concat_ws(' ',
				CASE WHEN typname IN ('int2', 'int4', 'int8') THEN 'integer' WHEN typname = 'varchar' THEN 'text' ELSE typname::text END,
				CASE WHEN NOT $4 AND typname IN ('numeric', 'timestamp') THEN atttypmod END,
				(SELECT 'nondeterministic' FROM pg_collation WHERE oid = attcollation AND NOT collisdeterministic)))
			FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = named.oid AND attnum > 0 AND NOT attisdropped), '{}')
	FROM named LEFT JOIN pg_publication p ON p.pubname = $3::text LEFT JOIN pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = named.oid,
		LATERAL (SELECT array_agg(attname::text) AS names, string_agg(a.xmin::text, ' ' ORDER BY attnum) AS touched,
			string_agg(concat_ws(' ', attnum, attname, atttypid, atttypmod, attcollation), ' ' ORDER BY attnum) AS definition
			FROM pg_attribute a WHERE attrelid = named.oid AND attnum > 0 AND NOT attisdropped) columns,
		LATERAL (WITH RECURSIVE inner_types (oid) AS (
				SELECT atttypid FROM pg_attribute WHERE attrelid = named.oid AND attnum > 0 AND atttypid >= 16384
				UNION SELECT part FROM inner_types JOIN pg_type t USING (oid), unnest(ARRAY[typbasetype, typelem] || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid)) part WHERE part >= 16384)
			SELECT string_agg(concat_ws(' ', t.oid, ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY oid),
				ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = typrelid ORDER BY attnum)), ' ' ORDER BY t.oid) AS definition
			FROM inner_types JOIN pg_type t USING (oid)) types
	ORDER BY named.n`

// ReadShapes returns the shape of each table that the families have a rule for.
func ReadShapes(ctx context.Context, c control.Conn, cfg *config.Config) (Shapes, error) {
	tables := Tables(cfg.Families.All())
	var schemas, names []string
	for _, t := range tables {
		schemas, names = append(schemas, t.Schema), append(names, t.Name)
	}
	publication := c.Name.Postgres()
	if cfg.Debezium.On() {
		publication = cfg.Debezium.Publication
	}
	rows, err := control.Collect(ctx, c.App(), pgx.RowToStructByPos[Shape], shapesSQL, schemas, names, publication, !cfg.Debezium.On())
	shapes := Shapes{}
	for i, s := range rows {
		shapes[tables[i].String()] = s
	}
	return shapes, err
}

// Uncaptured says why changes to f's tables would be missed now, and the fix; or "".
func (s Shapes) Uncaptured(cfg *config.Config, f *family.Family) string {
	for _, r := range f.Rules {
		switch shape := s[r.Table.String()]; {
		case !shape.Safe:
			return r.Table.String() + " is gone, or it or a partition has no replica identity, is unlogged or has child tables: `admin apply` prints the fix"
		case shape.respells(r):
			return "a column of " + r.Table.String() + " that keys come from has another type now: run `admin apply` again"
		case !shape.Published && cfg.Debezium.On():
			return "publication " + cfg.Debezium.Publication + " must carry all of " + r.Table.String() + ": inserts, updates, deletes and truncates, by partition and with no filter"
		case !shape.Published:
			return r.Table.String() + " is not in the publication, which the leading admin service mends if it owns the table: otherwise run ALTER PUBLICATION … ADD TABLE"
		// pgoutput says for each change which columns it can vouch for. Debezium makes values up.
		case cfg.Debezium.On() && !subset(r.Columns, shape.Identity):
			return "the replica identity of " + r.Table.String() + " lacks a column of the key: `admin apply` prints the fix"
		}
	}
	return ""
}

func (s Shape) respells(r family.Rule) bool {
	for i, was := range r.Spellings {
		if now, exists := s.Spellings[r.Columns[i]]; exists && now != was {
			return true
		}
	}
	return false
}

// Alters reports whether the table's rows may read differently now than when it had the shape old.
func (s Shape) Alters(ctx context.Context, c control.Conn, old Shape) bool {
	added := slices.DeleteFunc(slices.Clone(s.Leaves), func(oid uint32) bool { return slices.Contains(old.Leaves, oid) })
	if s.Definition != old.Definition || s.Touched != old.Touched && s.Files != old.Files || !subset(old.Links, s.Links) {
		return true
	}
	// A partition that is attached brings its rows along unannounced. An empty one is harmless.
	empty := len(added) == 0
	if !empty {
		err := c.App().QueryRow(ctx, `SELECT coalesce(sum(pg_relation_size(oid)) = 0, false) FROM set_config('lock_timeout', '100ms', true), unnest($1::oid[]) oid`, added).Scan(&empty)
		empty = empty && err == nil
	}
	return !empty
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
