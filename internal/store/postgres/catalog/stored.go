package catalog

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Recompile returns a stored family with the rules that its query asks for now. It changes nothing.
// A config.Problems says why `admin apply` would refuse it.
func Recompile(ctx context.Context, db *control.DB, settings config.Settings, stored *family.Family) (*family.Family, error) {
	c, err := newCompiler(ctx, db.App(), settings, Options{})
	if err != nil {
		return nil, err
	}
	if stored.SearchPath != "" && stored.SearchPath != c.searchPath {
		c.problems.Add(0, "the family was applied with the search path %s, and this role has %s", stored.SearchPath, c.searchPath)
		return nil, c.problems
	}

	fresh, err := c.family(ctx, restate(stored))
	if err != nil {
		return nil, err
	}
	if len(c.problems) > 0 {
		for i := range c.problems {
			c.problems[i].Line = 0
		}
		return nil, c.problems.Err()
	}
	return fresh, c.recordSpellings(ctx, &config.Config{Settings: settings, Families: family.NewSet([]*family.Family{fresh})})
}

// restate returns a family as a file could have it, but for its hot query, which is kept as it is.
func restate(stored *family.Family) stokeryaml.Family {
	text := func(value string) stokeryaml.Text {
		if value == "" {
			return stokeryaml.Text{}
		}
		return stokeryaml.Text{Value: value, Line: 1}
	}

	spec := stokeryaml.Family{Family: *stored, Query: text(family.Subquery(stored.Load)), Parts: map[string]stokeryaml.Text{}}
	spec.Rules = nil
	spec.Group = nil
	spec.Reads = nil
	spec.Definitions = nil
	for part, kind := range stored.Types {
		// These do not name their type in SQL, so the rules or the query must give it again.
		if !slices.Contains([]family.Type{family.Enum, family.Citext, family.CitextASCII}, kind) {
			spec.Parts[stored.Pattern.Parts()[part]] = text(string(kind))
		}
	}

	for _, rule := range stored.Rules {
		if rule.Derived {
			continue
		}
		source := stokeryaml.Source{Table: text(sqlName(rule.Table)), Flush: rule.Flush, Lookup: text(family.Subquery(rule.Lookup))}
		if !rule.Flush && rule.Lookup == "" {
			source.Columns = map[string]stokeryaml.Text{}
			for i, name := range stored.BoundNames() {
				source.Columns[name] = text(rule.Columns[i])
			}
		}
		spec.InvalidatedBy = append(spec.InvalidatedBy, source)
	}
	return spec
}
