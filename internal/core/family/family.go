// Package family ties cache keys to rows. It holds the one encoder by which
// readers, warm-up and capture spell a key, and does no I/O.
package family

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"time"
)

// Family is a family of stoker.yaml, checked against the database.
type Family struct {
	Name    string  `json:"name"`
	Pattern Pattern `json:"key"`
	// Types has the type of each of the pattern's parts.
	Types []Type `json:"types"`
	// Load takes an array of text for each part and returns rows of position
	// (from 1) and value. It is empty if the application loads the family.
	Load string `json:"load,omitempty"`
	// SearchPath is the one that the queries were checked under. It is set for
	// each, so that roles with different paths read the same tables.
	SearchPath string `json:"search_path,omitempty"`
	Rules      []Rule `json:"rules"`

	// Hot returns the parts of keys as text, hottest first.
	Hot       string        `json:"hot,omitempty"`
	TTL       time.Duration `json:"ttl_ns"`
	AbsentTTL time.Duration `json:"absent_ttl_ns"`
	L1        time.Duration `json:"l1_ns,omitempty"`
	OnLag     OnLag         `json:"on_lag"`
	CDN       *CDN          `json:"cdn,omitempty"`
	// These forbid keeping hot keys in L1, renewing values before their end, and SET through the proxy.
	NoL1      bool `json:"no_l1,omitempty"`
	NoRefresh bool `json:"no_refresh,omitempty"`
	NoSet     bool `json:"no_set,omitempty"`
	// KeepWarm is how many of the hottest keys the leader keeps cached.
	KeepWarm int `json:"keep_warm,omitempty"`
}

// Settable reports whether a client of the proxy may store f's values.
func (f *Family) Settable() bool { return f.Load == "" && !f.NoSet }

// RenewalWindow is the time before its end in which a value may be loaded again.
func (f *Family) RenewalWindow() time.Duration { return f.TTL / 4 }

// OnLag is what readers do while invalidations are late.
type OnLag string

// The choices for OnLag.
const (
	Serve  OnLag = "serve"
	Bypass OnLag = "bypass"
)

// Table is the name of a table, unquoted.
type Table struct {
	Schema string `json:"schema"`
	Name   string `json:"name"`
}

func (t Table) String() string { return t.Schema + "." + t.Name }

// Rule says which keys a change to a table makes stale.
type Rule struct {
	Table Table `json:"table"`
	// Columns has the column of each of the pattern's parts, or those that Lookup takes.
	Columns []string     `json:"columns,omitempty"`
	Types   []ColumnType `json:"types,omitempty"`
	// Spellings is how the columns were declared. If that changes, the family is not cached until it is applied again.
	Spellings []string `json:"spellings,omitempty"`
	// Lookup takes an array of text for each column and returns the parts of keys as text.
	Lookup string `json:"lookup,omitempty"`
	// Flush is set, and Columns is not, if any change clears the whole family.
	Flush       bool `json:"flush,omitempty"`
	Partitioned bool `json:"partitioned,omitempty"`
}

// ColumnType is a column's type, with its precision or scale as pg_attribute.atttypmod has it.
type ColumnType struct {
	Type     Type `json:"type"`
	Modifier int  `json:"modifier"`
}

// Lifetime returns how long to keep a value, or its absence, with up to 20% of jitter added.
func (f *Family) Lifetime(absent bool) time.Duration {
	ttl := f.TTL
	if absent {
		ttl = f.AbsentTTL
	}
	return ttl + rand.N(ttl/5+1)
}

// sameMeaning reports whether values cached under f are right under g too, and
// are cleared by the same changes.
func (f *Family) sameMeaning(g *Family) bool {
	// Pages under the old tags would get no more purges.
	return (f.CDN == nil || g.CDN == nil || reflect.DeepEqual(f.CDN, g.CDN)) && f.Pattern.text == g.Pattern.text && f.Load == g.Load && f.SearchPath == g.SearchPath && slices.Equal(f.Types, g.Types) &&
		slices.EqualFunc(f.Rules, g.Rules, func(a, b Rule) bool {
			return a.Table == b.Table && a.Flush == b.Flush && a.Lookup == b.Lookup && slices.Equal(a.Columns, b.Columns)
		})
}
