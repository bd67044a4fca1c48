package family

import (
	"math/rand/v2"
	"time"
)

// Family is a family of stoker.yaml, checked against the database. Its JSON is a stored format.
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

	// List says that a value is any number of rows, as a JSON array.
	List bool `json:"list,omitempty"`
	// Group is nil if the rules give every part of a key.
	Group *Group `json:"group,omitempty"`
	// Copies is how many copies each key has, or 0 if there is only the key.
	Copies int `json:"copies,omitempty"`
	// Definitions has the views and functions that the query uses.
	Definitions []Definition `json:"definitions,omitempty"`

	// Reads is nil if any change to a column of its tables may change its values.
	Reads *Reads `json:"reads,omitempty"`
	// Hot returns the parts of keys as text, hottest first.
	Hot string `json:"hot,omitempty"`
	// TTL is how long a value stays in Redis, and AbsentTTL how long the fact that there is no row does.
	TTL       time.Duration `json:"ttl_ns"`
	AbsentTTL time.Duration `json:"absent_ttl_ns"`
	// L1 is how long a process may keep a value in its own memory. If it is 0, only hot keys are kept there.
	L1    time.Duration `json:"l1_ns,omitempty"`
	OnLag OnLag         `json:"on_lag"`
	CDN   *CDN          `json:"cdn,omitempty"`

	NoL1      bool `json:"no_l1,omitempty"`      // not even hot keys are kept in L1
	NoRefresh bool `json:"no_refresh,omitempty"` // values are not renewed before their end
	NoSet     bool `json:"no_set,omitempty"`     // clients of the proxy may not SET values
	// IgnoresRowSecurity says that every role which reads the family sees the same rows.
	IgnoresRowSecurity bool `json:"ignores_row_security,omitempty"`
	// KeepWarm is how many of the hottest keys the leader keeps cached.
	KeepWarm int `json:"keep_warm,omitempty"`
}

// MaxListRows bounds the rows of a list.
const MaxListRows = 10_000

// Settable reports whether a client of the proxy may store f's values.
func (f *Family) Settable() bool { return f.Load == "" && !f.NoSet }

// RenewalWindow is the time before its end in which a value may be loaded again.
func (f *Family) RenewalWindow() time.Duration { return f.TTL / 4 }

// OnLag is what readers do while invalidations are late.
type OnLag string

// The choices for OnLag.
const (
	Serve  OnLag = "serve"  // go on reading the cache
	Bypass OnLag = "bypass" // read Postgres
)

// Table is the name of a table, unquoted.
type Table struct {
	Schema string `json:"schema"`
	Name   string `json:"name"`
}

// String returns schema.name, for messages.
func (t Table) String() string { return t.Schema + "." + t.Name }

// Lifetime returns how long to keep a value, or its absence, with up to 20% of jitter added.
func (f *Family) Lifetime(absent bool) time.Duration {
	ttl := f.TTL
	if absent {
		ttl = f.AbsentTTL
	}
	return ttl + rand.N(ttl/5+1)
}
