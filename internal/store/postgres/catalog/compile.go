package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// compiler has what one Compile has learned so far.
type compiler struct {
	db         *control.DB // the application's database
	version    int         // as server_version_num has it
	searchPath string
	foldProbe  string // letters that tell how the database folds case, or "" if its encoding lacks them

	problems, warnings config.Problems
}

// draft is a family being compiled.
type draft struct {
	*family.Family
	spec  stokeryaml.Family
	parts []keyType // the type of each part of the key, once a rule has given it one
}

// Compile checks the server and the file, and changes nothing. What is wrong
// with them comes back as a config.Problems; any other error means that they
// could not be checked.
func Compile(ctx context.Context, db *control.DB, file *stokeryaml.File) (_ *config.Config, warnings config.Problems, _ error) {
	c, err := newCompiler(ctx, db.App())
	if err != nil {
		return nil, nil, err
	}
	compiled, err := c.file(ctx, file)
	if err != nil {
		return nil, nil, err
	}
	return compiled, c.warnings, c.problems.Err()
}

// file compiles a whole file, once it has checked that the server suits the file's source of changes.
func (c *compiler) file(ctx context.Context, file *stokeryaml.File) (*config.Config, error) {
	ownSlot := !file.Debezium.On()
	problems, err := replication.CheckServer(ctx, c.db.Conn, ownSlot)
	if err != nil {
		return nil, err
	}
	c.problems = problems

	families, err := c.families(ctx, file.Families)
	if err != nil {
		return nil, err
	}
	compiled := &config.Config{Format: config.Format, Settings: file.Settings, Families: family.NewSet(families)}
	if err := c.recordSpellings(ctx, compiled); err != nil {
		return nil, err
	}

	if !ownSlot && len(c.problems) == 0 {
		if err := c.checkDebezium(ctx, compiled, file.Families); err != nil {
			return nil, err
		}
	}
	return compiled, nil
}

func newCompiler(ctx context.Context, db *control.DB) (*compiler, error) {
	c := &compiler{db: db}
	var unicode bool
	err := db.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int,
			coalesce((SELECT string_agg(quote_ident(s), ', ') FROM unnest(current_schemas(false)) s WHERE s <> $1), 'public'),
			getdatabaseencoding() = 'UTF8'`, db.Name.Postgres()).Scan(&c.version, &c.searchPath, &unicode)
	if err != nil {
		return nil, err
	}
	if unicode {
		c.foldProbe = foldProbe
	}
	return c, nil
}

// families compiles each family, and leaves out those that have a problem of their own.
func (c *compiler) families(ctx context.Context, specs []stokeryaml.Family) ([]*family.Family, error) {
	var families []*family.Family
	for _, spec := range specs {
		problemsBefore := len(c.problems)
		compiled, err := c.family(ctx, spec)
		if err != nil {
			return nil, err
		}
		if len(c.problems) > problemsBefore {
			continue
		}

		for _, earlier := range families {
			if family.Ambiguous(compiled, earlier) {
				c.problems.Add(spec.KeyLine, "the patterns %s and %s (family %s) could claim the same key: "+
					"give one a different or longer literal prefix", compiled.Pattern, earlier.Pattern, earlier.Name)
			}
		}
		families = append(families, compiled)
	}
	return families, nil
}

// family compiles one family. The result is not complete if a problem has been added.
func (c *compiler) family(ctx context.Context, spec stokeryaml.Family) (*family.Family, error) {
	draft := &draft{Family: &spec.Family, spec: spec, parts: make([]keyType, len(spec.Pattern.Parts()))}

	// The table that values are read from invalidates them too.
	sources := spec.InvalidatedBy
	if given(spec.Table) {
		sources = slices.Concat([]stokeryaml.Source{{Table: spec.Table}}, sources)
	}
	problemsBefore := len(c.problems)
	firstTable, err := c.rules(ctx, draft, sources)
	if err != nil {
		return nil, err
	}
	if len(c.problems) > problemsBefore {
		return draft.Family, nil
	}

	draft.settleTypes()
	if err := c.queries(ctx, draft, firstTable); err != nil {
		return nil, err
	}

	// Only a plain table is read by SQL that names everything in full. citext's operators are found by the path.
	plainTable := given(spec.Table) && len(sources) == 1 && draft.Hot == ""
	if !plainTable || slices.ContainsFunc(draft.Types, isCitext) {
		draft.SearchPath = c.searchPath
	}
	return draft.Family, nil
}

// given reports whether the file has a field.
func given(field stokeryaml.Text) bool { return field.Line > 0 }

// settleTypes gives the family the types that its rules have found.
func (d *draft) settleTypes() {
	d.Types = []family.Type{}
	for i := range d.parts {
		// With only rules that flush, there is no column to take a type from.
		d.parts[i] = cmp.Or(d.parts[i], keyType{Type: family.Text, sql: "text"})
		d.Types = append(d.Types, d.parts[i].Type)
	}
}

// recordSpellings records in each rule how its columns are declared now, so that a change of type is noticed.
// It also warns of the tables that have row security.
func (c *compiler) recordSpellings(ctx context.Context, compiled *config.Config) error {
	shapes, err := publication.ReadShapes(ctx, c.db.Conn, compiled)
	if err != nil {
		return err
	}
	for _, f := range compiled.Families.All() {
		if table, secured := shapes.RowSecured(f); secured {
			c.warnings.Add(0, "%s has row security, so a role that it applies to reads family %s from Postgres, and not from the cache: "+
				"give the readers BYPASSRLS, or the family `row_security: ignore` if all of them see the same rows", table, f.Name)
		}
		for i := range f.Rules {
			rule := &f.Rules[i]
			for _, column := range rule.Columns {
				rule.Spellings = append(rule.Spellings, shapes[rule.Table.String()].Spellings[column])
			}
		}
	}
	return nil
}

// checkDebezium wants the connector's publication to carry every table, since Stoker does not alter it.
// Each of specs must have been compiled.
func (c *compiler) checkDebezium(ctx context.Context, compiled *config.Config, specs []stokeryaml.Family) error {
	shapes, err := publication.ReadShapes(ctx, c.db.Conn, compiled)
	if err != nil {
		return err
	}
	for i, f := range compiled.Families.All() {
		if why := shapes.Uncaptured(compiled, f); why != "" {
			c.problems.Add(specs[i].KeyLine, "%s. Start the connector first, and name its publication as debezium.publication", why)
		}
	}
	return nil
}
