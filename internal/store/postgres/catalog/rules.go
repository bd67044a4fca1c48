package catalog

import (
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/derive/outline"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/catalog/sqltext"
	"github.com/stokercache/stoker/internal/store/postgres/tableinfo"
)

// settleRules gives a family the written rules that stay, and then those that its query asks for.
func (c *compiler) settleRules(ctx context.Context, draft *draft) error {
	query := &outline.Outline{Parts: draft.partFacts()}
	if draft.query != nil {
		query = draft.query.Outline
		draft.Definitions = draft.query.Definitions
	}
	var written []derive.Written
	for _, rule := range draft.written {
		written = append(written, rule.Written)
	}
	problemsBefore := len(c.problems)
	settled := derive.Settle(query, written, c.tablesToIgnore(draft))
	c.shapeKeys(draft, settled.Parts)

	for i, rule := range draft.written {
		c.addWritten(draft, rule, settled.Verdicts[i], settled)
	}
	for _, rule := range settled.Derived {
		c.addDerived(draft, rule, settled.Parts)
	}
	if len(c.problems) > problemsBefore {
		return nil
	}
	if err := c.flushUncovered(ctx, draft); err != nil {
		return err
	}
	if len(draft.Rules) == 0 && len(c.problems) == problemsBefore {
		c.problems.Add(draft.spec.Query.Line, "the query of family %s shows no table, so nothing would clear its keys: "+
			"list those that its functions read under `invalidated_by`", draft.Name)
	}
	return nil
}

// tablesToIgnore returns those that the query names and that need no rule, or can have none.
func (c *compiler) tablesToIgnore(draft *draft) (ignored []family.Table) {
	if draft.query == nil {
		return nil
	}
	occurrences := draft.query.Outline.Occurrences
	for _, occurrence := range occurrences {
		name := occurrence.Table.Name
		if slices.Contains(draft.planned, name) || draft.hasWritten(name) || slices.Contains(ignored, name) {
			continue
		}
		inFunction := slices.ContainsFunc(occurrences, func(o *outline.Occurrence) bool { return o.Table.Name == name && o.InFunction })
		problem := c.unpublishable(draft.query.Tables[name])

		// The first release took a file with written rules if those covered the planned tables, and such a file must still apply.
		switch {
		case len(draft.written) == 0:
		case !inFunction:
			ignored = append(ignored, name)
		case problem != "":
			c.warnings.Add(draft.spec.Query.Line, "a function of family %s reads %s, whose changes will leave keys stale until their ttl: %s",
				draft.Name, name, problem)
			ignored = append(ignored, name)
		}
	}
	return ignored
}

func (d *draft) hasWritten(table family.Table) bool {
	return slices.ContainsFunc(d.written, func(rule *writtenRule) bool { return rule.Table == table })
}

// shapeKeys puts a family's keys in groups if its rules give only some parts, and folds those parts that the query reads through lower().
func (c *compiler) shapeKeys(draft *draft, bound []int) {
	if len(bound) < len(draft.parts) && !c.FirstFormat {
		draft.Group = &family.Group{Parts: bound}
	}
	for _, part := range bound {
		if draft.query != nil && draft.query.Outline.Folded(part) != "" {
			draft.Types[part] = draft.query.Outline.Folded(part)
		}
	}
}

// addWritten adds a written rule for the parts that all rules give, if it stays.
func (c *compiler) addWritten(draft *draft, written *writtenRule, verdict derive.Verdict, settled derive.Rules) {
	c.adviseOnWritten(draft, written, verdict)
	if verdict == derive.Beyond {
		c.problems = append(c.problems, written.lacks...)
	}

	switch {
	case !verdict.Stays() && slices.Contains(settled.Flushes, written.Table):
		c.addFlush(draft, written.table, "its written rule would miss keys")
		return
	case !verdict.Stays():
		return
	case !written.Flush && c.FirstFormat && len(settled.Parts) < len(draft.parts):
		c.addFlush(draft, written.table, "there are no groups"+untilUpgrade)
		return
	}

	rule := family.Rule{Flush: written.Flush}
	line := max(written.source.Table.Line, written.source.Lookup.Line)
	switch {
	case written.Flush || len(settled.Parts) == 0:
	case written.IsLookup:
		rule.Columns = written.changed
		rule.Lookup = sqltext.Lookup(written.table, written.changed, written.source.Lookup.Value, written.pick(written.results, settled.Parts))
	default:
		rule.Columns = written.pick(written.Columns, settled.Parts)
	}
	if gap := c.openGap(written.table, rule.Columns, line); gap != nil {
		c.problems.Add(line, "%s, so Postgres would not report the old key when a row changes or goes. %s", gap, gap.Fix())
	}
	c.add(draft, written.table, rule, line)
}

// pick returns those elements of a list, which has one for each of the rule's parts, that are for some of them.
func (w *writtenRule) pick(list []string, parts []int) (picked []string) {
	for _, part := range parts {
		picked = append(picked, list[slices.Index(w.Parts, part)])
	}
	return picked
}

// addDerived adds a rule that the query asks for, or a flush where that is all that can be had.
func (c *compiler) addDerived(draft *draft, derived derive.Rule, bound []int) {
	table := draft.query.Tables[derived.Table.Name]
	line := draft.spec.Query.Line
	hasRule := slices.ContainsFunc(draft.Rules, func(rule family.Rule) bool { return rule.Table == table.FullName() })
	if problem := c.unpublishable(table); problem != "" {
		c.problems.Add(line, "the query of family %s reads %s: %s", draft.Name, table.FullName(), problem)
		return
	}
	switch {
	case c.FirstFormat && hasRule:
		c.warnings.Add(line, "the query of family %s asks for another rule for %s, which is left out%s", draft.Name, table.SQLName, untilUpgrade)
		return
	case c.FirstFormat:
		c.addFlush(draft, table, "no rule is derived"+untilUpgrade)
		return
	case derived.Unbound != "" && len(bound) > 0:
		c.addFlush(draft, table, derived.Unbound)
		return
	case derived.Unbound != "":
		c.warnings.Add(line, "any change to %s clears every key of family %s, since %s", table.SQLName, draft.Name, derived.Unbound)
	}

	gap := c.openGap(table, derived.Columns, line)
	if gap != nil && c.viaDebezium {
		c.addFlush(draft, table, gap.String()+". "+gap.Fix())
		return
	}
	if gap != nil {
		c.warnings.Add(line, "%s, so each UPDATE or DELETE of it flushes family %s. %s", gap, draft.Name, gap.Fix())
	}

	rule := family.Rule{Derived: true, Columns: derived.Columns, Joins: len(derived.Probes)}
	if derived.Lookup != "" {
		rule.Lookup = sqltext.Lookup(table, derived.Columns, derived.Lookup, draft.BoundNames())
	}
	c.adviseOnProbes(draft, derived)
	c.add(draft, table, rule, line)
}

// addFlush adds a rule by which any change to a table flushes the family, and says why.
func (c *compiler) addFlush(draft *draft, table *tableinfo.Table, why string) {
	if slices.ContainsFunc(draft.Rules, func(rule family.Rule) bool { return rule.Table == table.FullName() && rule.Flush }) {
		return
	}
	line := max(draft.spec.KeyLine, draft.spec.Query.Line)
	c.warnings.Add(line, "any change to %s flushes family %s, since %s", table.SQLName, draft.Name, why)
	c.openGap(table, nil, line)
	c.add(draft, table, family.Rule{Flush: true, Derived: draft.shows(table.FullName())}, line)
}

// shows reports whether the query tells that it reads a table.
func (d *draft) shows(table family.Table) bool {
	return slices.Contains(d.planned, table) || d.query != nil && d.query.Tables[table] != nil
}

// add completes a rule with what its table tells, and gives it to the family.
func (c *compiler) add(draft *draft, table *tableinfo.Table, rule family.Rule, line int) {
	rule.Table = table.FullName()
	rule.Partitioned = table.Partitioned()
	for _, name := range rule.Columns {
		column, _ := table.Column(name)
		rule.Types = append(rule.Types, family.ColumnType{Type: column.Type.Key, Modifier: column.Modifier})
	}
	if table.Partitioned() && !subset(rule.Columns, table.Identity) {
		c.warnings.Add(line, "a new partition of %s does not inherit the replica identity: "+
			"set it on each, or its updates will flush family %s", table.SQLName, draft.Name)
	}
	draft.Rules = append(draft.Rules, rule)
}

// unpublishable is Table.Unpublishable once the alterations have been made.
func (c *compiler) unpublishable(table *tableinfo.Table) string {
	if c.AlterTables && table.Gap() != nil {
		return table.WithFullIdentity().Unpublishable()
	}
	return table.Unpublishable()
}

// openGap returns what keeps Postgres from reporting the old values of some columns. With AlterTables
// it returns nil, and adds the alterations that close the gap, or a problem if those would do harm.
func (c *compiler) openGap(table *tableinfo.Table, columns []string, line int) *tableinfo.Gap {
	gap := table.Gap(columns...)
	if gap == nil || !c.AlterTables {
		return gap
	}
	if gap.Harm() != "" {
		c.problems.Add(line, "%s, and Stoker will not alter it. %s", gap, gap.Fix())
		return nil
	}
	for _, statement := range gap.Statements() {
		if !slices.ContainsFunc(c.alterations, func(known Alteration) bool { return known.Statement == statement }) {
			c.alterations = append(c.alterations, Alteration{Statement: statement, Cost: gap.Cost()})
		}
	}
	return nil
}
