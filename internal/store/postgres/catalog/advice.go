package catalog

import (
	"regexp"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/family"
)

// clockLiteral matches a text that Postgres reads as the present time or day. It does so when it parses a query, so no outline shows it.
var clockLiteral = regexp.MustCompile(`(?i)'(now|today|tomorrow|yesterday)'`)

// advise warns of what a family's rules cannot cover, and of what will fail later.
func (c *compiler) advise(draft *draft) {
	if template := draft.UnboundTemplate(); template != "" {
		c.warnings.Add(draft.spec.KeyLine, "a change tells only the parts %q of family %s, so it cannot purge %s, and purges the whole family: "+
			"give the pages a tag that has only those parts", draft.BoundNames(), draft.Name, template)
	}
	for _, written := range draft.written {
		c.adviseOnLookupPath(draft, written)
	}

	line := draft.spec.Query.Line
	if draft.notUnderstood != nil && len(draft.written) > 0 {
		c.warnings.Add(line, "the rules of family %s cannot be checked, since its query is not understood: %v", draft.Name, draft.notUnderstood)
	}
	if draft.query == nil {
		return
	}
	query := draft.query.Outline
	for _, function := range query.Opaque {
		c.warnings.Add(line, "family %s calls %s, which Stoker cannot follow: list any tables that it reads under `invalidated_by`, "+
			"or write it in plain SQL", draft.Name, function)
	}
	for _, source := range slices.Concat(query.Unsteady, clockLiteral.FindAllString(draft.spec.Query.Value, 1)) {
		c.warnings.Add(line, "family %s reads %s, which changes while no table does: only its ttl of %v bounds how old a value is",
			draft.Name, source, draft.TTL)
	}
	if query.Locks {
		c.warnings.Add(line, "the query of family %s locks rows, so every read of it will fail: remove FOR UPDATE or FOR SHARE", draft.Name)
	}
	if !draft.List && !query.OneRow() {
		c.warnings.Add(line, "the query of family %s can give several rows, and reading such a key is an error: "+
			"add `list: true`, or LIMIT 1", draft.Name)
	}
}

// aboutVerdicts ends a sentence that begins with the rule.
var aboutVerdicts = map[derive.Verdict]string{
	derive.Trusted:     "is taken on trust, since the query neither confirms nor refutes it: without it, any change to that table clears every key",
	derive.Unconfirmed: "has another lookup than the query asks for, so a derived rule runs beside it: remove it",
	derive.ReadsItself: "looks up the changed row itself, which may be gone or different by then, so it is not used: " +
		"remove it, or take the key from changed.<column>",
	derive.Wrong:    "would clear the wrong keys, as the query shows, so it gives way to a derived rule: remove it",
	derive.Needless: "gives fewer parts of the key than the query does, so it gives way to a derived rule: remove it",
}

func (c *compiler) adviseOnWritten(draft *draft, written *writtenRule, verdict derive.Verdict) {
	if about := aboutVerdicts[verdict]; about != "" {
		c.warnings.Add(written.source.Table.Line, "the rule of family %s for %s %s", draft.Name, written.table.SQLName, about)
	}
}

// adviseOnLookupPath warns of a table that a written lookup reads, and that has no rule.
func (c *compiler) adviseOnLookupPath(draft *draft, written *writtenRule) {
	if written.Lookup == nil {
		return
	}
	for _, passed := range written.Lookup.Occurrences {
		if !slices.ContainsFunc(draft.Rules, func(rule family.Rule) bool { return rule.Table == passed.Table.Name }) {
			c.warnings.Add(written.source.Lookup.Line, "the lookup reads %s, which has no rule, so a key is missed if that changes just after %s: "+
				"list it under `invalidated_by` too", passed.Table.SQLName, written.table.SQLName)
		}
	}
}

// adviseOnProbes warns of a derived lookup that would read a whole table.
func (c *compiler) adviseOnProbes(draft *draft, rule derive.Rule) {
	for _, probe := range rule.Probes {
		table := draft.query.Tables[probe.Table.Name]
		indexed := len(probe.Columns) == 0 // an index on an expression cannot be told
		var names []string
		for _, name := range probe.Columns {
			column, _ := table.Column(name)
			indexed = indexed || column.Leading
			names = append(names, column.SQLName)
		}
		if !indexed {
			c.warnings.Add(draft.spec.Query.Line, "no index of %s begins with %s, so the lookups of family %s read that whole table. "+
				"Run: CREATE INDEX CONCURRENTLY ON %[1]s (%[4]s);", table.SQLName, strings.Join(names, " or "), draft.Name, strings.Join(names, ", "))
		}
	}
}
