// Package config reads stoker.yaml, and defines the form in which it is stored
// once it has been checked against the database.
package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/pkg/ring"
)

// Format is the version of a stored Config.
const Format = 1

// Config is what every process runs on.
type Config struct {
	Format int `json:"format"`
	Settings
	Families family.Set `json:"families"`
}

// Settings is the part of stoker.yaml outside the families.
type Settings struct {
	Placement    ring.Placement `json:"placement"`
	MaxStaleness time.Duration  `json:"max_staleness_ns"`
	Heartbeat    time.Duration  `json:"heartbeat_ns"`
	MaxWALHeld   int64          `json:"max_wal_held_bytes"`
	Warmup       Warmup         `json:"warmup"`
	Failover     Failover       `json:"failover"`
	// FlushAbove is the number of keys of one family, in one transaction or one lookup, above which the family is flushed.
	FlushAbove int `json:"flush_above"`
	// AuditRate is the keys a second that the leader compares with Postgres.
	AuditRate int      `json:"audit_rate"`
	Debezium  Debezium `json:"debezium,omitzero"`
	CDN       CDN      `json:"cdn,omitzero"`
	// HotRate is the reads a second, in one process, from which a key is kept in L1. 0 is never.
	HotRate int `json:"hot_rate"`
	// RepeatAfter is the delay before the keys of a settable family are cleared a second time.
	RepeatAfter  time.Duration `json:"repeat_after_ns"`
	ReplicaReads ReplicaReads  `json:"replica_reads,omitzero"`
}

// ReplicaReads names the shards whose Redis replicas share their reads, while those are at most MaxLag behind Postgres.
type ReplicaReads struct {
	Shards []string      `json:"shards"`
	MaxLag time.Duration `json:"max_lag_ns"`
}

// Debezium says where to read changes from in place of a slot of Stoker's own.
type Debezium struct {
	// Topic has every change and message, in one partition. Otherwise, TopicPrefix begins the names of many.
	Topic       string `json:"topic,omitempty"`
	TopicPrefix string `json:"topic_prefix,omitempty"`
	Publication string `json:"publication,omitempty"`
}

// On reports whether changes come from Debezium.
func (d Debezium) On() bool { return d.Topic != "" || d.TopicPrefix != "" }

// Provider is a kind of CDN.
type Provider string

// The providers.
const (
	Varnish    Provider = "varnish"
	Fastly     Provider = "fastly"
	Cloudflare Provider = "cloudflare"
	CloudFront Provider = "cloudfront"
	Webhook    Provider = "webhook"
)

// CDN says how to purge. Its Provider is empty if there is no CDN.
type CDN struct {
	Provider  Provider `json:"provider"`
	Endpoints []string `json:"endpoints,omitempty"`
	// ID is a service, a zone or a distribution.
	ID string `json:"id,omitempty"`
	// Header is the response header that carries a page's tags.
	Header string `json:"header"`
	// Rate is a second's quota, of calls or of tags and URLs as the provider counts; 0 for its default.
	Rate        float64       `json:"rate,omitempty"`
	RepeatAfter time.Duration `json:"repeat_after_ns"`
	MaxBacklog  int           `json:"max_backlog,omitempty"` // 0 for a minute's quota
}

// Failover says when the controller takes shards out and back on its own. A duration of 0 is never.
type Failover struct {
	After       time.Duration `json:"after_ns"`
	MaxShare    int           `json:"max_share"` // a percentage of the fleet
	RejoinAfter time.Duration `json:"rejoin_after_ns"`
}

// Warmup limits warm-ups, for the whole fleet.
type Warmup struct {
	Rate    int  `json:"rate"` // keys a second; 0 is no limit
	Queries int  `json:"queries"`
	HotKeys int  `json:"hot_keys"`
	Prefill bool `json:"prefill"`
	Copy    bool `json:"copy"`
	// SwitchAt is the percentage of the moving keys' traffic that must be warm before reads switch.
	SwitchAt  int           `json:"switch_at"`
	SlowQuery time.Duration `json:"slow_query_ns"`
}

// MaxRate is the highest rate that can be asked for.
const MaxRate = 100_000_000

// Default is the configuration before the first apply, and fills in what a file leaves out.
func Default() Config {
	return Config{Format: Format, Settings: Settings{
		Placement: ring.Balanced, MaxStaleness: 10 * time.Second, Heartbeat: time.Second, MaxWALHeld: 4 << 30, FlushAbove: 100_000, AuditRate: 10,
		HotRate: 1000, RepeatAfter: 5 * time.Second,
		Warmup:   Warmup{Rate: 20_000, Queries: 5, HotKeys: 1_000_000, Prefill: true, Copy: true, SwitchAt: 100, SlowQuery: 250 * time.Millisecond},
		Failover: Failover{After: 5 * time.Second, MaxShare: 50, RejoinAfter: 10 * time.Second},
	}}
}

// Problem is one fault in the file, or in the database that it describes.
type Problem struct {
	Line    int    `json:"line,omitempty"`
	Message string `json:"message"` // the cause and the fix
}

// Problems is all that was found wrong, as an error.
type Problems []Problem

// Add records a problem; line is 0 if it has none.
func (p *Problems) Add(line int, format string, args ...any) {
	*p = append(*p, Problem{line, fmt.Sprintf(format, args...)})
}

// Err returns the problems in the file's order, or nil if there are none.
func (p Problems) Err() error {
	if len(p) == 0 {
		return nil
	}
	slices.SortStableFunc(p, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return slices.Compact(p)
}

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		if lines[i] = problem.Message; problem.Line > 0 {
			lines[i] = fmt.Sprintf("line %d: %s", problem.Line, problem.Message)
		}
	}
	return strings.Join(lines, "\n")
}

// Suggest ends a message about an unknown name: with the nearest known one, or with all of them.
func Suggest(name string, known []string) string {
	best, least := "", 2+len(name)/4
	for _, k := range known {
		if d := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(k)); d < least {
			best, least = k, d
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(known) == 0:
		return "there are none"
	case len(known) > 20:
		return "use one of " + strings.Join(known[:20], ", ") + ", …"
	}
	return "use one of " + strings.Join(known, ", ")
}
