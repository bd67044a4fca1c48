package catalog

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/queryinfo"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// Options is what a file is compiled for.
type Options struct {
	// FirstFormat says that processes of the first release may read the result. They know no derived rule, group or copy.
	FirstFormat bool
	// AlterTables says that the caller will run the Alterations.
	AlterTables bool
}

// Compiled is the outcome of Compile.
type Compiled struct {
	Config   *config.Config
	Warnings config.Problems
	// Alterations has the replica identities that must be set first. It is empty without Options.AlterTables.
	Alterations []Alteration
}

// Alteration is a statement for tableinfo.Alter.
type Alteration struct {
	Statement string `json:"statement"`
	Cost      string `json:"cost"`
}

// compiler has what one Compile has learned so far.
type compiler struct {
	Options
	db          *control.DB // the application's database
	tables      *tableinfo.Reader
	queries     *queryinfo.Reader
	searchPath  string
	viaDebezium bool

	problems, warnings config.Problems
	alterations        []Alteration
}

// draft is a family being compiled.
type draft struct {
	*family.Family
	spec    stokeryaml.Family
	parts   []tableinfo.Type // of the key, as far as they are known
	written []*writtenRule
	// query is nil if the family has none, or that is not understood. notUnderstood then says why.
	query         *queryinfo.Info
	notUnderstood error
	// planned has the tables that Postgres would read to load a value now.
	planned []family.Table
}

// Compile checks the server and the file, and changes nothing. What is wrong
// with them comes back as a config.Problems; any other error means that they
// could not be checked.
func Compile(ctx context.Context, db *control.DB, file *stokeryaml.File, options Options) (Compiled, error) {
	c, err := newCompiler(ctx, db.App(), file.Settings, options)
	if err != nil {
		return Compiled{}, err
	}
	settings, err := c.file(ctx, file)
	if err != nil {
		return Compiled{}, err
	}
	return Compiled{Config: settings, Warnings: withoutRepeats(c.warnings), Alterations: c.alterations}, c.problems.Err()
}

func withoutRepeats(all config.Problems) (distinct config.Problems) {
	for _, problem := range all {
		if !slices.Contains(distinct, problem) {
			distinct = append(distinct, problem)
		}
	}
	return distinct
}

// file compiles a whole file, once it has checked that the server suits the file's source of changes.
func (c *compiler) file(ctx context.Context, file *stokeryaml.File) (*config.Config, error) {
	problems, err := replication.CheckServer(ctx, c.db.Conn, !c.viaDebezium)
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

	if c.viaDebezium && len(c.problems)+len(c.alterations) == 0 {
		if err := c.checkDebezium(ctx, compiled, file.Families); err != nil {
			return nil, err
		}
	}
	return compiled, nil
}

func newCompiler(ctx context.Context, db *control.DB, settings config.Settings, options Options) (*compiler, error) {
	tables, err := tableinfo.NewReader(ctx, db.Conn)
	if err != nil {
		return nil, err
	}
	c := &compiler{Options: options, db: db, viaDebezium: settings.Debezium.On()}
	c.tables = tables
	c.queries = &queryinfo.Reader{DB: db, Tables: tables}
	err = db.QueryRow(ctx, `
		SELECT coalesce((SELECT string_agg(quote_ident(s), ', ') FROM unnest(current_schemas(false)) s WHERE s <> $1), 'public')`,
		db.Name.Postgres()).Scan(&c.searchPath)
	return c, err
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

// step is one stage in compiling a family. It runs only if the earlier ones have found no problem.
type step func(context.Context, *draft) error

// family compiles one family. The result is not complete if a problem has been added.
func (c *compiler) family(ctx context.Context, spec stokeryaml.Family) (*family.Family, error) {
	draft := &draft{Family: &spec.Family, spec: spec, parts: make([]tableinfo.Type, len(spec.Pattern.Parts()))}

	problemsBefore := len(c.problems)
	steps := []step{c.declareParts, c.checkWritten, c.inferParts, c.makeQueries, c.findReads, c.settleRules}
	for _, step := range steps {
		if err := step(ctx, draft); err != nil {
			return nil, err
		}
		if len(c.problems) > problemsBefore {
			return draft.Family, nil
		}
	}
	c.advise(draft)
	draft.noteColumns()

	// Only a plain table is read by SQL that names everything in full. citext's operators are found by the path.
	plainTable := given(spec.Table) && len(spec.InvalidatedBy) == 0 && draft.Hot == ""
	if !plainTable || slices.Contains(draft.Types, family.Citext) || slices.Contains(draft.Types, family.CitextASCII) {
		draft.SearchPath = c.searchPath
	}
	if c.FirstFormat {
		c.keepToFirstFormat(draft)
	}
	return draft.Family, nil
}

// keepToFirstFormat takes out what the first release does not store, or each release would take the other's file for a change.
func (c *compiler) keepToFirstFormat(draft *draft) {
	if draft.Copies > 0 {
		c.warnings.Add(draft.spec.KeyLine, "family %s has no copies%s", draft.Name, untilUpgrade)
	}
	draft.Copies = 0
	draft.Reads = nil
	draft.Definitions = nil
	for i := range draft.Rules {
		draft.Rules[i].Ignores = nil
		draft.Rules[i].Derived = false
	}
}

// untilUpgrade ends a warning about what is off at the first format.
const untilUpgrade = " while this deployment has format 1: run `admin upgrade`, and apply the file again"

// given reports whether the file has a field.
func given(field stokeryaml.Text) bool { return field.Line > 0 }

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
