// Package catalog checks stoker.yaml against the database, and sets up the
// publication and the slot that capture reads.
package catalog

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/config"
	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
)

type compiler struct {
	db                 *control.DB
	version            int
	searchPath         string
	problems, warnings config.Problems
}

// Compile checks the server and the file, and changes nothing. What is wrong
// with them comes back as a config.Problems; any other error means that they
// could not be checked.
func Compile(ctx context.Context, db *control.DB, file *config.File) (_ *config.Config, warnings config.Problems, _ error) {
	c := compiler{db: db}
	err := db.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int,
			coalesce((SELECT string_agg(quote_ident(s), ', ') FROM unnest(current_schemas(false)) s WHERE s <> $1), 'public')`,
		db.Name.Postgres()).Scan(&c.version, &c.searchPath)
	if err == nil {
		c.problems, err = CheckServer(ctx, db.Conn)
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
	return &config.Config{Format: config.Format, Settings: file.Settings, Families: family.NewSet(families)}, c.warnings, c.problems.Err()
}

func (c *compiler) family(ctx context.Context, spec config.Family) (*family.Family, error) {
	f, before := &spec.Family, len(c.problems)
	f.Types = make([]family.Type, len(f.Pattern.Parts()))
	sources := spec.InvalidatedBy
	if spec.Table.Line > 0 {
		sources = slices.Insert(slices.Clone(sources), 0, config.Source{Table: spec.Table})
	}
	var own *table
	for _, source := range sources {
		t, err := c.table(ctx, source.Table)
		if err != nil {
			return nil, err
		}
		if t != nil {
			own = cmp.Or(own, t)
			f.Rules = append(f.Rules, c.rule(f, spec.KeyLine, source, t))
		}
	}
	if len(c.problems) > before {
		return f, nil
	}
	for i, t := range f.Types {
		if t == "" { // only rules that flush: there is no column to take a type from
			f.Types[i] = family.Text
		}
	}
	var err error
	switch {
	case spec.Table.Line > 0:
		err = c.loadTable(ctx, f, spec, own)
	case spec.Query.Line > 0:
		err = c.loadQuery(ctx, f, spec.Query)
	}
	if err == nil && spec.HotQuery.Line > 0 {
		err = c.hotQuery(ctx, f, spec.HotQuery)
	}
	if spec.Query.Line > 0 || spec.HotQuery.Line > 0 {
		f.SearchPath = c.searchPath
	}
	return f, err
}

// rule maps the parts of f's keys to columns of t, and gives the parts their types.
func (c *compiler) rule(f *family.Family, keyLine int, source config.Source, t *table) family.Rule {
	rule, parts := family.Rule{Table: t.name(), Flush: source.Flush, Partitioned: t.Kind == "p"}, f.Pattern.Parts()
	for _, part := range slices.Sorted(maps.Keys(source.Columns)) {
		if !slices.Contains(parts, part) {
			c.problems.Add(source.Columns[part].Line, "the key %s has no part <%s>: %s", f.Pattern, part, config.Suggest(part, parts))
		}
	}
	if source.Flush {
		return rule
	}
	for i, part := range parts {
		name, renamed := source.Columns[part]
		if !renamed {
			name = config.Text{Value: part, Line: source.Table.Line}
		}
		rule.Columns = append(rule.Columns, name.Value)
		col, found := t.column(name.Value)
		kind, spellable := family.TypeOf(col.Base)
		fix := t.identityFix(col.Name, c.version)
		switch {
		case !found && renamed:
			c.problems.Add(name.Line, "%s", t.noColumn(name.Value))
		case !found:
			c.problems.Add(name.Line, "for <%s> of the key on line %d, %s (under invalidated_by, `columns: {%[1]s: other_name}` maps it, and `flush: true` does without)", part, keyLine, t.noColumn(part))
		case !spellable || col.Loose:
			c.problems.Add(name.Line, "%s.%s has type %s, whose values cannot be spelled safely in a key: use a column of an integer type, uuid, or text or varchar with a deterministic collation", t.SQLName, col.SQLName, col.Declared)
		case col.Generated:
			c.problems.Add(name.Line, "%s.%s is generated, and Postgres leaves such columns out of its changes: key on the columns that it is made from", t.SQLName, col.SQLName)
		case f.Types[i] != "" && f.Types[i] != kind && (!kind.Integer() || !f.Types[i].Integer()):
			c.problems.Add(name.Line, "<%s> is %s in an earlier table and %s in %s, so the two could spell one key differently: map it to a column of the same type", part, f.Types[i], col.Declared, t.SQLName)
		case fix != "":
			c.problems.Add(name.Line, "the replica identity of %s lacks %s, so Postgres would not report the old key when a row changes or goes. Run: %s", t.SQLName, col.SQLName, fix)
		default:
			f.Types[i] = max(f.Types[i], kind) // of integers, the widest
		}
	}
	if t.Kind == "p" && !subset(rule.Columns, t.Identity) {
		c.warnings.Add(source.Table.Line, "a new partition of %s does not inherit the replica identity: set it on each, or its updates will flush family %s", t.SQLName, f.Name)
	}
	return rule
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}

func (c *compiler) loadTable(ctx context.Context, f *family.Family, spec config.Family, t *table) error {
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
		selected, value = "t."+col.SQLName, oneColumn(col.Base == "bytea")
	}
	f.Load = loadSQL(f, "SELECT "+selected+" FROM "+t.SQLName+" t WHERE "+strings.Join(conditions, " AND "), value)
	return c.checkReads(ctx, f, spec.Table.Line)
}
