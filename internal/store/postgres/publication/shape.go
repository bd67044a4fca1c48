package publication

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Shape is what DDL can change about a table with no event in the WAL. Capture stores the
// fields that have a name in JSON, and compares them with the present ones before each barrier.
type Shape struct {
	// Definition covers the table's oid, its columns, their types all the way down, and its place in the publication.
	Definition string `json:"definition"`
	// Touched and Files both change when a column is rewritten. VACUUM FULL or a new default changes only one.
	Touched string `json:"touched"`
	Files   string `json:"files"`
	// Leaves has the oids of the partitions that can have rows, or that of the table if it is not partitioned.
	Leaves []uint32 `json:"leaves"`
	// Links has an entry for each partition, which changes if that is attached again or has been unlogged meanwhile.
	Links []string `json:"links"`

	// Published is whether the publication carries all its changes.
	Published bool `json:"-"`
	// Safe is whether it exists, Postgres can report its changes, and UPDATE works while it is published.
	Safe bool `json:"-"`
	// Identity has the columns whose old values Postgres reports for every partition.
	Identity []string `json:"-"`
	// Spellings has for each column all that decides how a key spells it.
	Spellings map[string]string `json:"-"`
	// HasRowSecurity is whether that is enabled on it, whichever roles it applies to.
	HasRowSecurity bool `json:"-"`

	// Frame is Definition without the columns, and Columns has each by its name. A shape that the first release stored has neither.
	Frame   string            `json:"frame,omitempty"`
	Columns map[string]Column `json:"columns,omitempty"`
	// Attached has those of Leaves that were not created as partitions, and so may have rows that were never published.
	Attached []uint32 `json:"-"`
}

// Column is what Shape.Definition and Shape.Touched are to a whole table.
type Column struct {
	Definition string `json:"definition"`
	Touched    string `json:"touched"`
}

// Shapes has a Shape for each table, under the name that family.Table.String gives.
type Shapes map[string]Shape

// ReadShapes returns the shape of each table that the families have a rule for, and of their views and functions.
func ReadShapes(ctx context.Context, conn control.Conn, settings *config.Config) (Shapes, error) {
	tables := Tables(settings.Families.All())
	var schemas, names []string
	for _, table := range tables {
		schemas = append(schemas, table.Schema)
		names = append(names, table.Name)
	}

	ownPublication := !settings.Debezium.On()
	publication := settings.Debezium.Publication
	if ownPublication {
		publication = conn.Name.Postgres()
	}

	rows, err := control.CollectWithoutJIT(ctx, conn.App(), pgx.RowToStructByPos[Shape], shapesSQL, schemas, names, publication, ownPublication)
	shapes := Shapes{}
	for i, shape := range rows {
		shapes[tables[i].String()] = shape
	}
	if err != nil {
		return shapes, err
	}
	return shapes, shapes.addDefinitions(ctx, conn.App(), settings.Families.All())
}

// Uncaptured says why changes to f's tables would be missed now, and after a colon the fix. It is "" if none would.
func (s Shapes) Uncaptured(settings *config.Config, f *family.Family) string {
	if replaced := s.Replaced(f); replaced != "" {
		return replaced + " has been replaced: the leading admin service derives the rules again, and `admin apply` says why if it cannot"
	}
	viaDebezium := settings.Debezium.On()
	for _, rule := range f.Rules {
		table := rule.Table.String()
		shape := s[table]
		switch {
		case !shape.Safe:
			return table + " is gone, or it or a partition has no replica identity that Postgres can publish, is unlogged or has child tables: " +
				"`admin apply` prints the fix"
		case shape.respells(rule):
			return "a column of " + table + " that keys come from has another type now: run `admin apply` again"
		case !shape.Published && viaDebezium:
			return "publication " + settings.Debezium.Publication + " must carry all of " + table +
				": inserts, updates, deletes and truncates, by partition and with no filter"
		case !shape.Published:
			return table + " is not in the publication, which the leading admin service mends if it owns the table: " +
				"otherwise run ALTER PUBLICATION … ADD TABLE"
		// pgoutput says for each change which columns it can vouch for. Debezium makes values up.
		case viaDebezium && !subset(rule.Columns, shape.Identity):
			return "the replica identity of " + table + " lacks a column of the key: `admin apply` prints the fix"
		}
	}
	return ""
}

// RowSecured returns a table of the family that has row security, unless there is none or the family says to ignore that.
func (s Shapes) RowSecured(f *family.Family) (_ family.Table, found bool) {
	for _, rule := range f.Rules {
		if s[rule.Table.String()].HasRowSecurity && !f.IgnoresRowSecurity {
			return rule.Table, true
		}
	}
	return family.Table{}, false
}

// respells reports whether one of a rule's columns would spell keys otherwise than when the rule was made.
func (s Shape) respells(rule family.Rule) bool {
	for i, was := range rule.Spellings {
		if now, exists := s.Spellings[rule.Columns[i]]; exists && now != was {
			return true
		}
	}
	return false
}

// Since returns what DDL has done to the table since it had the shape old.
func (s Shape) Since(ctx context.Context, conn control.Conn, old Shape) family.Alteration {
	// A partition that is attached brings its rows along unannounced. An empty one is harmless.
	attached := slices.DeleteFunc(slices.Clone(s.Attached), func(oid uint32) bool { return slices.Contains(old.Leaves, oid) })
	gainedRows := len(attached) > 0 && !surelyEmpty(ctx, conn, attached)
	if gainedRows || !subset(old.Links, s.Links) {
		return family.Alteration{Whole: true}
	}
	newFiles := s.Files != old.Files
	if old.Frame == "" {
		return family.Alteration{Whole: s.Definition != old.Definition || s.Touched != old.Touched && newFiles}
	}

	altered := family.Alteration{Whole: s.Frame != old.Frame}
	for name, before := range old.Columns {
		now := s.Columns[name]
		rewritten := now.Touched != before.Touched && newFiles
		if now.Definition != before.Definition || rewritten {
			altered.Changed = append(altered.Changed, name)
		}
	}
	for name := range s.Columns {
		if _, existed := old.Columns[name]; !existed {
			altered.Added = append(altered.Added, name)
		}
	}
	return altered
}

// surelyEmpty reports whether the tables have no pages. It is false if that cannot be told at once.
func surelyEmpty(ctx context.Context, conn control.Conn, oids []uint32) bool {
	var empty bool
	err := conn.App().QueryRow(ctx, `
		SELECT coalesce(sum(pg_relation_size(oid)) = 0, false)
		FROM set_config('lock_timeout', '100ms', true), unnest($1::oid[]) oid`, oids).Scan(&empty)
	return err == nil && empty
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
