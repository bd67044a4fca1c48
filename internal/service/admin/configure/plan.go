package configure

import (
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/core/activation"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// Planned is what Apply would do.
type Planned struct {
	Families []PlannedFamily `json:"families"`
	// Flushed names the families that would be new, mean something else, or be gone. Removed names only the last kind.
	Flushed []string `json:"flushed"`
	Removed []string `json:"removed"`
	// Claimed has some plain keys that a family would take, and so delete. It is from a sample.
	Claimed []string `json:"claimed"`
	// Alterations has the replica identities that would be set.
	Alterations []catalog.Alteration `json:"alterations"`
	Warnings    []config.Problem     `json:"warnings"`
}

// PlannedFamily is a family with its rules.
type PlannedFamily struct {
	Name  string        `json:"name"`
	Key   string        `json:"key"`
	Rules []PlannedRule `json:"rules"`
}

// PlannedRule is a rule in words.
type PlannedRule struct {
	Table   string `json:"table"`
	Derived bool   `json:"derived"`
	// Effect says what a change to the table does.
	Effect string `json:"effect"`
	// Ignores has the columns whose updates clear nothing, if the table has REPLICA IDENTITY FULL.
	Ignores []string `json:"ignores,omitempty"`
}

// Plan checks a file as Apply does, and changes nothing.
func (c *Configurer) Plan(ctx context.Context, text []byte, options ApplyOptions) (Planned, error) {
	compiled, err := c.compile(ctx, text, options)
	if err != nil {
		return Planned{}, err
	}
	if _, err := c.regrouper.Vet(ctx, compiled.Config); err != nil {
		return Planned{}, err
	}
	state := c.states.Current()
	planned := Planned{
		Families:    []PlannedFamily{},
		Flushed:     append([]string{}, activation.Plan(state, compiled.Config, nil).Flushed...),
		Removed:     []string{},
		Claimed:     c.sampleClaimed(ctx, state, compiled.Config.Families),
		Alterations: append([]catalog.Alteration{}, compiled.Alterations...),
		Warnings:    append([]config.Problem{}, compiled.Warnings...),
	}
	for _, f := range compiled.Config.Families.All() {
		planned.Families = append(planned.Families, inWords(f))
	}
	for _, f := range state.Config.Families.All() {
		if compiled.Config.Families.Named(f.Name) == nil {
			planned.Removed = append(planned.Removed, f.Name)
		}
	}
	return planned, nil
}

// sampleClaimed returns a few plain keys that some families match. It passes over a shard that does not answer.
func (c *Configurer) sampleClaimed(ctx context.Context, state *deployment.State, families family.Set) []string {
	const sampled, named = 2000, 3
	claimed := []string{}
	for _, n := range state.Nodes() {
		keys, _, _ := c.fleet.Page(ctx, state.Layout, n, 0, sampled)
		for _, key := range keys {
			if len(claimed) < named && state.IsPlain(key) && families.NameOf(key) != "" {
				claimed = append(claimed, key)
			}
		}
	}
	return claimed
}

func inWords(f *family.Family) PlannedFamily {
	planned := PlannedFamily{Name: f.Name, Key: f.Pattern.String()}
	for _, rule := range f.Rules {
		planned.Rules = append(planned.Rules,
			PlannedRule{Table: rule.Table.String(), Derived: rule.Derived, Effect: f.Describe(rule), Ignores: rule.Ignores})
	}
	return planned
}

// compile checks a file against the database, for the format that the deployment has.
func (c *Configurer) compile(ctx context.Context, text []byte, options ApplyOptions) (catalog.Compiled, error) {
	file, err := stokeryaml.Parse(text)
	if err != nil {
		return catalog.Compiled{}, err
	}
	var ignored config.Problems
	if c.db.Name.Trial() {
		ignored = confine(file)
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return catalog.Compiled{}, err
	}

	target := catalog.Options{FirstFormat: state.Config.Format == config.FirstFormat, AlterTables: options.AlterTables}
	compiled, err := catalog.Compile(ctx, c.db, file, target)
	compiled.Warnings = append(compiled.Warnings, ignored...)
	return compiled, err
}

// alter sets replica identities, each in a transaction of its own, so that no table stays locked while another is waited for.
func (c *Configurer) alter(ctx context.Context, alterations []catalog.Alteration) error {
	const lockNotAvailable, noRights = "55P03", "42501"
	for done, alteration := range alterations {
		err := tableinfo.Alter(ctx, c.db.App(), alteration.Statement)
		var why string
		switch {
		case err == nil:
			c.log.Info("altered a table", "statement", alteration.Statement)
			continue
		case control.HasCode(err, lockNotAvailable):
			why = "a transaction is using the table, and to wait longer would hold up the application: try again"
		case control.HasCode(err, noRights):
			why = "Stoker's role does not own the table: have its owner run that"
		default:
			return err
		}
		message := fmt.Sprintf("after %d of %d alterations, `%s` failed, since %s", done, len(alterations), alteration.Statement, why)
		return config.Problems{{Message: message}}
	}
	return nil
}
