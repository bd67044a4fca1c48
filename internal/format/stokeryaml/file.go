package stokeryaml

import (
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	maxFamilies = 1000
	maxKeepWarm = 10_000
)

// File is stoker.yaml as written, with defaults filled in.
type File struct {
	config.Settings
	Families []Family
}

// Text is a value and the line that it stands on. The line is 0 if it was left out.
type Text struct {
	Value string
	Line  int
}

// Family is a family as written. Types, Load, Rules and Hot of the embedded
// Family are for package catalog to fill in.
type Family struct {
	family.Family
	KeyLine                       int
	Table, Value, Query, HotQuery Text
	InvalidatedBy                 []Source
}

// Source is an entry of invalidated_by.
type Source struct {
	Table   Text
	Columns map[string]Text // by key part
	Lookup  Text
	Flush   bool
}

// Document reads any YAML file of a user's, in any of the encodings that Parse takes. The root is nil if there are problems.
func Document(data []byte) (*yaml.Node, config.Problems) {
	var r reader
	root := r.document(data)
	return root, r.Problems
}

// Parse reads stoker.yaml. Its error is a Problems.
func Parse(data []byte) (*File, error) {
	var r reader
	root := r.document(data)
	if root == nil {
		return nil, r.Err()
	}
	file := &File{Settings: config.Default().Settings}
	var version, heartbeat, families *yaml.Node
	r.mapping(root, "the file", fields{
		"version":       func(n *yaml.Node) { version = n },
		"families":      func(n *yaml.Node) { families = n },
		"max_staleness": func(n *yaml.Node) { file.MaxStaleness = r.duration(n, 100*time.Millisecond) },
		"heartbeat":     func(n *yaml.Node) { file.Heartbeat, heartbeat = r.duration(n, 10*time.Millisecond), n },
		"max_wal_held":  func(n *yaml.Node) { file.MaxWALHeld = r.size(n) },
		"warmup":        func(n *yaml.Node) { r.warmup(n, &file.Warmup) },
		"failover":      func(n *yaml.Node) { r.failover(n, &file.Failover) },
		"flush_above":   func(n *yaml.Node) { file.FlushAbove = r.integer(n, 1, 10_000_000) },
		"debezium":      func(n *yaml.Node) { file.Debezium = r.debezium(n) },
		"cdn":           func(n *yaml.Node) { file.CDN = r.cdn(n) },
		"audit": func(n *yaml.Node) {
			r.mapping(n, "audit", fields{"rate": func(n *yaml.Node) { file.AuditRate = r.integer(n, 0, 1000) }})
		},
		"hot_keys": func(n *yaml.Node) {
			r.mapping(n, "hot_keys", fields{"rate": func(n *yaml.Node) { file.HotRate = r.integer(n, 0, config.MaxRate) }})
		},
		"replica_reads": func(n *yaml.Node) { file.ReplicaReads = r.replicaReads(n) },
		"proxy": func(n *yaml.Node) {
			r.mapping(n, "proxy", fields{"repeat_after": func(n *yaml.Node) { file.RepeatAfter = r.duration(n, time.Millisecond) }})
		},
		"ring": func(n *yaml.Node) {
			r.mapping(n, "ring", fields{"placement": func(n *yaml.Node) { file.Placement = choice(&r, n, ring.Balanced, ring.VNodes) }})
		},
	})
	if version == nil {
		r.Add(root.Line, "the file has no version: begin it with `version: 1`")
	} else if version.Value != "1" {
		r.Add(version.Line, "this release reads `version: 1`, not %q", version.Value)
	}
	if heartbeat == nil {
		file.Heartbeat = min(file.Heartbeat, file.MaxStaleness/4)
	} else if file.Heartbeat > file.MaxStaleness/2 {
		r.Add(heartbeat.Line, "heartbeat must be at most half of max_staleness (%v), or clients would always find it late", file.MaxStaleness)
	}
	if reads := file.ReplicaReads; len(reads.Shards) > 0 && reads.MaxLag <= file.Heartbeat {
		r.Add(0, "replica_reads.max_lag must be longer than heartbeat (%v), by which the lag is measured", file.Heartbeat)
	}
	if families == nil {
		r.Add(root.Line, "the file has no families: list them under `families:`, or write `families: []` to remove them all")
	} else {
		file.Families = r.families(families)
	}
	for _, f := range file.Families {
		if f.CDN != nil && file.CDN.Provider == "" && len(r.Problems) == 0 {
			r.Add(f.KeyLine, "family %s names tags or URLs, but the file has no CDN: add `cdn: {provider: …}` at its top level", f.Name)
		}
	}
	return file, r.Err()
}

func (r *reader) warmup(n *yaml.Node, w *config.Warmup) {
	r.mapping(n, "warmup", fields{
		"rate":       func(n *yaml.Node) { w.Rate = r.integer(n, 0, config.MaxRate) },
		"queries":    func(n *yaml.Node) { w.Queries = r.integer(n, 1, 64) },
		"hot_keys":   func(n *yaml.Node) { w.HotKeys = r.integer(n, 0, 100_000_000) },
		"prefill":    func(n *yaml.Node) { w.Prefill = r.boolean(n) },
		"copy":       func(n *yaml.Node) { w.Copy = r.boolean(n) },
		"switch_at":  func(n *yaml.Node) { w.SwitchAt = r.percentage(n) },
		"slow_query": func(n *yaml.Node) { w.SlowQuery = r.duration(n, time.Millisecond) },
	})
}

func (r *reader) replicaReads(n *yaml.Node) config.ReplicaReads {
	reads := config.ReplicaReads{MaxLag: 3 * time.Second}
	r.mapping(n, "replica_reads", fields{
		"max_lag": func(n *yaml.Node) { reads.MaxLag = r.duration(n, time.Millisecond) },
		"shards": func(n *yaml.Node) {
			for _, id := range r.sequence(n, "shards") {
				reads.Shards = append(reads.Shards, r.text(id).Value)
			}
		},
	})
	return reads
}

func (r *reader) failover(n *yaml.Node, f *config.Failover) {
	r.mapping(n, "failover", fields{
		"after":        func(n *yaml.Node) { f.After = r.duration(n, 0) },
		"max_share":    func(n *yaml.Node) { f.MaxShare = r.percentage(n) },
		"rejoin_after": func(n *yaml.Node) { f.RejoinAfter = r.duration(n, 0) },
	})
}

func (r *reader) families(list *yaml.Node) []Family {
	items := r.sequence(list, "families")
	if len(items) > maxFamilies {
		r.Add(list.Line, "there are %d families: use at most %d", len(items), maxFamilies)
		return nil
	}
	var families []Family
	lines := map[string]int{}
	for _, n := range items {
		f := r.family(n)
		if line, taken := lines[f.Name]; taken && f.Name != "" {
			r.Add(n.Line, "the family on line %d is also named %q: rename one", line, f.Name)
		}
		families, lines[f.Name] = append(families, f), n.Line
	}
	return families
}

var familyName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

func (r *reader) family(n *yaml.Node) Family {
	f := Family{Family: family.Family{TTL: 5 * time.Minute, OnLag: family.Serve}}
	var (
		name, key             Text
		purges, set, keepWarm *yaml.Node
	)
	before := len(r.Problems)
	r.mapping(n, "a family", fields{
		"name":       func(n *yaml.Node) { name = r.text(n) },
		"key":        func(n *yaml.Node) { key = r.text(n) },
		"table":      func(n *yaml.Node) { f.Table = r.text(n) },
		"value":      func(n *yaml.Node) { f.Value = r.text(n) },
		"query":      func(n *yaml.Node) { f.Query = r.sql(n) },
		"hot":        func(n *yaml.Node) { f.HotQuery = r.sql(n) },
		"ttl":        func(n *yaml.Node) { f.TTL = r.duration(n, time.Millisecond) },
		"absent_ttl": func(n *yaml.Node) { f.AbsentTTL = r.duration(n, time.Millisecond) },
		"refresh":    func(n *yaml.Node) { f.NoRefresh = !r.boolean(n) },
		"set":        func(n *yaml.Node) { f.NoSet, set = !r.boolean(n), n },
		"keep_warm":  func(n *yaml.Node) { f.KeepWarm, keepWarm = r.integer(n, 0, maxKeepWarm), n },
		"on_lag":     func(n *yaml.Node) { f.OnLag = choice(r, n, family.Serve, family.Bypass) },
		"cdn":        func(n *yaml.Node) { purges = n },
		"l1": func(n *yaml.Node) {
			if n.Value != "never" {
				f.L1 = r.duration(n, 0)
			}
			f.NoL1 = f.L1 == 0
		},
		"invalidated_by": func(n *yaml.Node) {
			for _, item := range r.sequence(n, "invalidated_by") {
				f.InvalidatedBy = append(f.InvalidatedBy, r.source(item))
			}
		},
	})
	if f.Name, f.KeyLine = name.Value, key.Line; f.AbsentTTL == 0 {
		f.AbsentTTL = min(f.TTL, time.Minute)
	}
	var err error
	switch f.Pattern, err = family.ParsePattern(key.Value); {
	case len(r.Problems) > before: // a misspelt field would be reported as missing too
	case name.Line == 0:
		r.Add(n.Line, "this family has no name: add `name:`")
	case !familyName.MatchString(f.Name):
		r.Add(name.Line, "the name %q must be 1 to 63 letters, digits, dots, dashes and underscores, beginning with a letter or digit", f.Name)
	case key.Line == 0:
		r.Add(n.Line, "family %s has no key pattern: add one, such as `key: %s:<id>`", f.Name, f.Name)
	case err != nil:
		r.Add(key.Line, "the key pattern %q is not valid: %v", key.Value, err)
	case f.Table.Line > 0 && f.Query.Line > 0:
		r.Add(f.Query.Line, "family %s has both `table` and `query`: keep the query, and list the table under `invalidated_by`", f.Name)
	case f.Value.Line > 0 && f.Table.Line == 0:
		r.Add(f.Value.Line, "`value` names a column of `table`: add `table:`, or select the one column in `query`")
	case f.Table.Line == 0 && len(f.InvalidatedBy) == 0:
		r.Add(n.Line, "nothing would clear the keys of family %s: add `table:`, or list the tables that it reads under `invalidated_by:`", f.Name)
	case f.KeepWarm > 0 && f.Table.Line+f.Query.Line == 0:
		r.Add(keepWarm.Line, "only the application can load family %s, so Stoker cannot keep it warm: add `table:` or `query:`, or remove `keep_warm`", f.Name)
	case set != nil && !f.NoSet && f.Table.Line+f.Query.Line > 0:
		r.Add(set.Line, "Stoker loads family %s, so clients cannot SET its keys: remove `set`, or its `table` or `query`", f.Name)
	case purges != nil:
		f.CDN = r.purges(purges, f.Pattern)
	}
	return f
}

func (r *reader) source(n *yaml.Node) Source {
	var s Source
	before := len(r.Problems)
	r.mapping(n, "an entry of invalidated_by", fields{
		"table":  func(n *yaml.Node) { s.Table = r.text(n) },
		"lookup": func(n *yaml.Node) { s.Lookup = r.sql(n) },
		"flush":  func(n *yaml.Node) { s.Flush = r.boolean(n) },
		"columns": func(n *yaml.Node) {
			s.Columns = map[string]Text{}
			r.pairs(n, "columns", func(part, column *yaml.Node) { s.Columns[part.Value] = r.text(column) })
		},
	})
	switch {
	case len(r.Problems) > before:
	case s.Table.Line == 0:
		r.Add(n.Line, "this entry of invalidated_by names no table: add `table:`")
	case s.Flush && s.Columns != nil || s.Lookup.Line > 0 && (s.Flush || s.Columns != nil):
		r.Add(n.Line, "`columns`, `lookup` and `flush: true` are three ways to find the keys of a change: keep one")
	}
	return s
}

func (r *reader) sql(n *yaml.Node) Text {
	t := r.text(n)
	t.Value = strings.TrimRight(t.Value, "; \t\n")
	return t
}
