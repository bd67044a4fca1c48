// Package catalog checks stoker.yaml against the database, and sets up the
// publication and the slot that capture reads. It works on the application's database.
package catalog

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

type compiler struct {
	db                 *control.DB
	version            int
	searchPath         string
	foldProbe          string // letters that tell how the database folds case
	problems, warnings config.Problems
}

// Compile checks the server and the file, and changes nothing. What is wrong
// with them comes back as a config.Problems; any other error means that they
// could not be checked.
func Compile(ctx context.Context, db *control.DB, file *stokeryaml.File) (_ *config.Config, warnings config.Problems, _ error) {
	db = db.App()
	c := compiler{db: db}
	var unicode bool
	err := db.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int,
			coalesce((SELECT string_agg(quote_ident(s), ', ') FROM unnest(current_schemas(false)) s WHERE s <> $1), 'public'),
			getdatabaseencoding() = 'UTF8'`, db.Name.Postgres()).Scan(&c.version, &c.searchPath, &unicode)
	if unicode {
		c.foldProbe = "ÉIİΣ"
	}
	if err == nil {
		c.problems, err = replication.CheckServer(ctx, db.Conn, !file.Debezium.On())
	}
	if err != nil {
		return nil, nil, err
	}
	var families []*family.Family
	for _, spec := range file.Families {
		before := len(c.problems)
		f, err := c.family(ctx, spec)
		if err != nil {
			return nil, nil, err
		}
		if len(c.problems) > before {
			continue
		}
		for _, g := range families {
			if family.Ambiguous(f, g) {
				c.problems.Add(spec.KeyLine, "the patterns %s and %s (family %s) could claim the same key: give one a different or longer literal prefix", f.Pattern, g.Pattern, g.Name)
			}
		}
		families = append(families, f)
	}
	compiled := &config.Config{Format: config.Format, Settings: file.Settings, Families: family.NewSet(families)}
	if err := noteSpellings(ctx, db.Conn, compiled); err != nil {
		return nil, nil, err
	}
	if file.Debezium.On() && len(c.problems) == 0 {
		shapes, err := publication.ReadShapes(ctx, db.Conn, compiled)
		if err != nil {
			return nil, nil, err
		}
		for i, f := range families {
			if why := shapes.Uncaptured(compiled, f); why != "" {
				c.problems.Add(file.Families[i].KeyLine, "%s. Start the connector first, and name its publication as debezium.publication", why)
			}
		}
	}
	return compiled, c.warnings, c.problems.Err()
}

func (c *compiler) family(ctx context.Context, spec stokeryaml.Family) (*family.Family, error) {
	d, before := &draft{&spec.Family, spec, make([]keyType, len(spec.Pattern.Parts()))}, len(c.problems)
	sources := spec.InvalidatedBy
	if spec.Table.Line > 0 {
		sources = slices.Insert(slices.Clone(sources), 0, stokeryaml.Source{Table: spec.Table})
	}
	var own *table
	for _, source := range sources {
		t, err := c.table(ctx, source.Table)
		if t != nil {
			own, err = cmp.Or(own, t), c.rule(ctx, d, source, t)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(c.problems) > before {
		return d.Family, nil
	}
	d.Types = []family.Type{}
	for i := range d.parts {
		// With only rules that flush, there is no column to take a type from.
		d.parts[i] = cmp.Or(d.parts[i], keyType{Type: family.Text, sql: "text"})
		d.Types = append(d.Types, d.parts[i].Type)
	}
	var err error
	switch {
	case spec.Table.Line > 0:
		err = c.loadTable(ctx, d, own)
	case spec.Query.Line > 0:
		err = c.loadQuery(ctx, d, spec.Query)
	}
	if err == nil && spec.HotQuery.Line > 0 {
		from := "(\n" + spec.HotQuery.Value + "\n) AS q"
		d.Hot, _, err = c.selectParts(ctx, d, from, 0, spec.HotQuery.Line, "the hot query of family "+d.Name)
	}
	// Only a plain table is read by SQL that names everything in full.
	if spec.Table.Line == 0 || len(sources) > 1 || d.Hot != "" || slices.ContainsFunc(d.Types, func(t family.Type) bool { return t == family.Citext || t == family.CitextASCII }) {
		d.SearchPath = c.searchPath
	}
	return d.Family, err
}

func (c *compiler) loadTable(ctx context.Context, d *draft, t *table) error {
	f, spec := d.Family, d.spec
	conditions, names, indexed := []string{"true"}, []string{}, len(f.Types) == 0
	for _, part := range f.Pattern.Parts() {
		col, _ := t.column(part)
		conditions = append(conditions, "t."+col.SQLName+" = key."+col.SQLName)
		names, indexed = append(names, col.SQLName), indexed || col.Leading
	}
	switch {
	case !indexed:
		c.warnings.Add(spec.KeyLine, "no index of %s begins with a column of the key, so each miss reads the whole table. Run: CREATE UNIQUE INDEX CONCURRENTLY ON %[1]s (%s);", t.SQLName, strings.Join(names, ", "))
	case len(names) > 0 && !slices.ContainsFunc(t.unique, func(index []string) bool { return subset(index, f.Pattern.Parts()) }):
		c.warnings.Add(spec.KeyLine, "nothing makes (%s) unique in %s: reading a key that has several rows is an error", strings.Join(names, ", "), t.SQLName)
	}
	selected, value := "t.*", rowAsJSON
	if spec.Value.Line > 0 {
		col, found := t.column(spec.Value.Value)
		if !found {
			c.problems.Add(spec.Value.Line, "%s", t.noColumn(spec.Value.Value))
			return nil
		}
		selected, value = "t."+col.SQLName, oneColumn(t.types[col.TypeOID].bytes)
	}
	f.Load = loadSQL(d, "SELECT "+selected+" FROM "+t.SQLName+" t WHERE "+strings.Join(conditions, " AND "), value)
	return c.checkReads(ctx, f, spec.Table.Line)
}

// noteSpellings records in each rule how its columns are declared now.
func noteSpellings(ctx context.Context, c control.Conn, cfg *config.Config) error {
	shapes, err := publication.ReadShapes(ctx, c, cfg)
	for _, f := range cfg.Families.All() {
		for i, r := range f.Rules {
			for _, column := range r.Columns {
				f.Rules[i].Spellings = append(f.Rules[i].Spellings, shapes[r.Table.String()].Spellings[column])
			}
		}
	}
	return err
}
