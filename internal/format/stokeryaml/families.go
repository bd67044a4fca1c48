package stokeryaml

import (
	"regexp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/family"
)

const (
	maxFamilies = 1000
	maxKeepWarm = 10_000
)

var familyName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

// Family is a family as written. Types, Load, Rules and Hot of the embedded
// Family are for package catalog to fill in.
type Family struct {
	family.Family
	// KeyLine is the line of the key pattern.
	KeyLine                       int
	Table, Value, Query, HotQuery Text
	InvalidatedBy                 []Source
	// Parts has the types that the file gives, by key part.
	Parts map[string]Text
}

// Source is an entry of invalidated_by: a table, and at most one way to find the keys that a change to it makes stale.
type Source struct {
	Table   Text
	Columns map[string]Text // by key part
	Lookup  Text
	Flush   bool
}

func (r *reader) families(list *yaml.Node) []Family {
	items := r.sequence(list, "families")
	if len(items) > maxFamilies {
		r.Add(list.Line, "there are %d families: use at most %d", len(items), maxFamilies)
		return nil
	}

	var families []Family
	lineOfName := map[string]int{}
	for _, item := range items {
		f := r.family(item)
		if line, taken := lineOfName[f.Name]; taken && f.Name != "" {
			r.Add(item.Line, "the family on line %d is also named %q: rename one", line, f.Name)
		}
		lineOfName[f.Name] = item.Line
		families = append(families, f)
	}
	return families
}

// familyDraft is a family that is being read, with what is needed to check it as a whole.
type familyDraft struct {
	Family
	line      int
	name, key Text
	// These are nil if the field was left out.
	purges, set, keepWarm, list *yaml.Node
}

func (r *reader) family(node *yaml.Node) Family {
	draft := familyDraft{line: node.Line}
	draft.TTL = 5 * time.Minute
	draft.OnLag = family.Serve
	sound := r.soundMapping(node, "a family", r.familyFields(&draft))

	draft.Name = draft.name.Value
	draft.KeyLine = draft.key.Line
	if draft.AbsentTTL == 0 {
		draft.AbsentTTL = min(draft.TTL, time.Minute)
	}
	pattern, patternErr := family.ParsePattern(draft.key.Value)
	draft.Pattern = pattern

	// Only the first fault of the whole is reported, and the templates can be checked only against a valid pattern.
	valid := sound && r.checkNameAndKey(&draft, patternErr) && r.checkLoading(&draft)
	if valid && draft.purges != nil {
		draft.CDN = r.purges(draft.purges, pattern)
	}
	return draft.Family
}

func (r *reader) familyFields(draft *familyDraft) fields {
	return fields{
		"name":         func(n *yaml.Node) { draft.name = r.text(n) },
		"key":          func(n *yaml.Node) { draft.key = r.text(n) },
		"table":        func(n *yaml.Node) { draft.Table = r.text(n) },
		"value":        func(n *yaml.Node) { draft.Value = r.text(n) },
		"query":        func(n *yaml.Node) { draft.Query = r.sql(n) },
		"hot":          func(n *yaml.Node) { draft.HotQuery = r.sql(n) },
		"ttl":          func(n *yaml.Node) { draft.TTL = r.duration(n, time.Millisecond) },
		"absent_ttl":   func(n *yaml.Node) { draft.AbsentTTL = r.duration(n, time.Millisecond) },
		"refresh":      func(n *yaml.Node) { draft.NoRefresh = !r.boolean(n) },
		"on_lag":       func(n *yaml.Node) { draft.OnLag = choice(r, n, family.Serve, family.Bypass) },
		"cdn":          func(n *yaml.Node) { draft.purges = n },
		"row_security": func(n *yaml.Node) { draft.IgnoresRowSecurity = choice(r, n, "respect", "ignore") == "ignore" },
		"list": func(n *yaml.Node) {
			draft.list = n
			draft.List = r.boolean(n)
		},
		"parts": func(n *yaml.Node) {
			draft.Parts = map[string]Text{}
			r.pairs(n, "parts", func(part, kind *yaml.Node) { draft.Parts[part.Value] = r.text(kind) })
		},
		"copies": func(n *yaml.Node) {
			if copies := r.integer(n, 1, family.MaxCopies); copies > 1 {
				draft.Copies = copies
			}
		},
		"set": func(n *yaml.Node) {
			draft.set = n
			draft.NoSet = !r.boolean(n)
		},
		"keep_warm": func(n *yaml.Node) {
			draft.keepWarm = n
			draft.KeepWarm = r.integer(n, 0, maxKeepWarm)
		},
		"l1": func(n *yaml.Node) {
			if n.Value != "never" {
				draft.L1 = r.duration(n, 0)
			}
			draft.NoL1 = draft.L1 == 0
		},
		"invalidated_by": func(n *yaml.Node) {
			for _, item := range r.sequence(n, "invalidated_by") {
				draft.InvalidatedBy = append(draft.InvalidatedBy, r.source(item))
			}
		},
	}
}

// checkNameAndKey reports whether the family has a valid name and key pattern. If not, it adds a problem.
func (r *reader) checkNameAndKey(draft *familyDraft, patternErr error) bool {
	switch {
	case !draft.name.given():
		r.Add(draft.line, "this family has no name: add `name:`")
	case !familyName.MatchString(draft.Name):
		r.Add(draft.name.Line, "the name %q must be 1 to 63 letters, digits, dots, dashes and underscores, "+
			"beginning with a letter or digit", draft.Name)
	case !draft.key.given():
		r.Add(draft.line, "family %s has no key pattern: add one, such as `key: %s:<id>`", draft.Name, draft.Name)
	case patternErr != nil:
		r.Add(draft.key.Line, "the key pattern %q is not valid: %v", draft.key.Value, patternErr)
	default:
		return true
	}
	return false
}

// checkLoading reports whether the fields on loading and clearing the family's keys agree. If not, it adds a problem.
func (r *reader) checkLoading(draft *familyDraft) bool {
	stokerLoads := draft.Table.given() || draft.Query.given()
	switch {
	case draft.Table.given() && draft.Query.given():
		r.Add(draft.Query.Line, "family %s has both `table` and `query`: "+
			"keep the query, and remove the table", draft.Name)
	case draft.Value.given() && !draft.Table.given():
		r.Add(draft.Value.Line, "`value` names a column of `table`: add `table:`, or select the one column in `query`")
	case !stokerLoads && len(draft.InvalidatedBy) == 0:
		r.Add(draft.line, "nothing would clear the keys of family %s: "+
			"add `table:` or `query:`, or list the tables that it reads under `invalidated_by:`", draft.Name)
	case draft.List && !stokerLoads:
		r.Add(draft.list.Line, "only the application can load family %s, so Stoker makes no list of its rows: "+
			"add `table:` or `query:`, or remove `list`", draft.Name)
	case draft.KeepWarm > 0 && !stokerLoads:
		r.Add(draft.keepWarm.Line, "only the application can load family %s, so Stoker cannot keep it warm: "+
			"add `table:` or `query:`, or remove `keep_warm`", draft.Name)
	case draft.set != nil && !draft.NoSet && stokerLoads:
		r.Add(draft.set.Line, "Stoker loads family %s, so clients cannot SET its keys: "+
			"remove `set`, or its `table` or `query`", draft.Name)
	default:
		return true
	}
	return false
}

// source reads an entry of invalidated_by.
func (r *reader) source(node *yaml.Node) Source {
	var source Source
	sound := r.soundMapping(node, "an entry of invalidated_by", fields{
		"table":  func(n *yaml.Node) { source.Table = r.text(n) },
		"lookup": func(n *yaml.Node) { source.Lookup = r.sql(n) },
		"flush":  func(n *yaml.Node) { source.Flush = r.boolean(n) },
		"columns": func(n *yaml.Node) {
			source.Columns = map[string]Text{}
			r.pairs(n, "columns", func(part, column *yaml.Node) { source.Columns[part.Value] = r.text(column) })
		},
	})
	if !sound {
		return source
	}

	byColumns := source.Columns != nil
	byLookup := source.Lookup.given()
	switch {
	case !source.Table.given():
		r.Add(node.Line, "this entry of invalidated_by names no table: add `table:`")
	case byColumns && byLookup, byColumns && source.Flush, byLookup && source.Flush:
		r.Add(node.Line, "`columns`, `lookup` and `flush: true` are three ways to find the keys of a change: keep one")
	}
	return source
}
