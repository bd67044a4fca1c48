package catalog

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/derive/facts"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/catalog/sqltext"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// declareParts takes the types that `parts` gives.
func (c *compiler) declareParts(ctx context.Context, draft *draft) error {
	c.checkPartNames(draft, draft.spec.Parts)
	for part, name := range draft.Pattern.Parts() {
		declared, isDeclared := draft.spec.Parts[name]
		if !isDeclared {
			continue
		}
		kind, err := c.tables.FindType(ctx, declared.Value)
		if err != nil {
			return err
		}
		if !kind.Spellable() {
			c.problems.Add(declared.Line, "%q is no type that <%s> can have: %s", declared.Value, name, tableinfo.SpellableTypes)
		}
		draft.parts[part] = kind
	}
	return nil
}

// checkPartNames wants a mapping to have only parts of the key.
func (c *compiler) checkPartNames(draft *draft, byPart map[string]stokeryaml.Text) {
	parts := draft.Pattern.Parts()
	for _, name := range slices.Sorted(maps.Keys(byPart)) {
		if !slices.Contains(parts, name) {
			c.problems.Add(byPart[name].Line, "the key %s has no part <%s>: %s", draft.Pattern, name, config.Suggest(name, parts))
		}
	}
}

// declares reports whether `parts` has a part.
func (d *draft) declares(part int) bool { return given(d.spec.Parts[d.Pattern.Parts()[part]]) }

// typePart gives a part of the key the type of a written rule's column, which must agree with the one that it has so far.
func (c *compiler) typePart(draft *draft, part int, kind tableinfo.Type, line int) {
	unified, ok := tableinfo.Unify(draft.parts[part], kind)
	where := "an earlier table"
	if draft.declares(part) {
		where = "`parts`"
		unified = draft.parts[part]
	}
	if !ok {
		c.problems.Add(line, "<%s> is %s in %s and %s here, so the two could spell one key differently: "+
			"use a column of the same type", draft.Pattern.Parts()[part], draft.parts[part].SQL, where, kind.SQL)
		return
	}
	draft.parts[part] = unified
}

// inferParts gives each part that has no type yet the one that the query implies, or else text.
func (c *compiler) inferParts(ctx context.Context, draft *draft) error {
	untyped := func(kind tableinfo.Type) bool { return !kind.Spellable() }
	if given(draft.spec.Query) && slices.ContainsFunc(draft.parts, untyped) {
		if err := c.inferFromQuery(ctx, draft); err != nil {
			return err
		}
	}
	draft.parts = orText(draft.parts)
	draft.Types = []family.Type{}
	for _, kind := range draft.parts {
		draft.Types = append(draft.Types, kind.Key)
	}
	return nil
}

func orText(kinds []tableinfo.Type) []tableinfo.Type {
	kinds = slices.Clone(kinds)
	for i := range kinds {
		kinds[i] = cmp.Or(kinds[i], tableinfo.Text)
	}
	return kinds
}

// inferFromQuery has Postgres tell the types. If it refuses the query, that is reported when the query is checked.
func (c *compiler) inferFromQuery(ctx context.Context, draft *draft) error {
	query := draft.spec.Query
	names := draft.Pattern.Parts()

	// A family whose written rules all flush has always had parts of text, which its query casts. Its keys must stay as they are.
	binds := func(rule *writtenRule) bool { return !rule.Flush }
	if len(draft.written) > 0 && !slices.ContainsFunc(draft.written, binds) {
		_, err := c.prepare(ctx, "SELECT FROM "+sqltext.Lateral("key", names, orText(draft.parts), query.Value))
		if refusalOf(err) == nil {
			return err
		}
	}

	statement, places := facts.WithParameters(names, query.Value)
	described, err := c.prepare(ctx, "SELECT FROM "+sqltext.Subquery(statement))
	if refusalOf(err) != nil {
		return nil
	}
	if err != nil {
		return err
	}
	for parameter, part := range places {
		if draft.parts[part].Spellable() {
			continue
		}
		draft.parts[part], err = c.tables.Type(ctx, described.ParamOIDs[parameter])
		if err != nil {
			return err
		}
		if !draft.parts[part].Spellable() {
			c.problems.Add(query.Line, "the query takes <%s> as %s, whose values cannot be spelled safely in a key: "+
				"give it another type, as in `parts: {%[1]s: text}`, and cast it in the query", names[part], draft.parts[part].Facts().SQL)
		}
	}
	return nil
}

// partFacts returns the parts as package derive takes them.
func (d *draft) partFacts() []facts.Part {
	var parts []facts.Part
	for i, name := range d.Pattern.Parts() {
		parts = append(parts, facts.Part{Name: name, Type: d.parts[i].Facts()})
	}
	return parts
}
