// Package config defines the configuration that every process runs on. Package stokeryaml reads it from
// stoker.yaml, and package catalog checks it against the database. It is then stored as JSON, so the
// names and the order of the fields here are a stored format.
//
// Read config.go first. problem.go has the way in which faults in a user's files are reported.
package config

import (
	"cmp"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/pkg/ring"
)

// The formats that this release knows. A deployment has the format of its present Config, and a process
// that does not know that format does no work in it.
const (
	// FirstFormat is that of the first release. Its processes may still be running, so nothing is done that they would get wrong.
	FirstFormat = 1
	// Format is the latest. A new deployment starts with it, and an old one gets it from `admin upgrade`.
	Format = 2
)

// ErrNeedsKafka is the error of a process that has no Kafka in a deployment at FirstFormat.
var ErrNeedsKafka = errors.New("this deployment has format 1, which needs Kafka: set STOKER_KAFKA_BROKERS, " +
	"and unset it only after `admin upgrade`")

// Config is what every process runs on.
type Config struct {
	Format int `json:"format"`
	// UpgradedAt is the epoch in which the deployment left FirstFormat, or 0 if it never had that or still has it.
	UpgradedAt int64 `json:"upgraded_at,omitempty"`
	Settings
	Families family.Set `json:"families"`
}

// Settings is the part of stoker.yaml outside the families.
type Settings struct {
	Placement ring.Placement `json:"placement"`
	// MaxStaleness is how late invalidations may be before readers act on a family's OnLag.
	MaxStaleness time.Duration `json:"max_staleness_ns"`
	// Heartbeat is the time between two empty notes in the WAL, by which that lateness is measured.
	Heartbeat time.Duration `json:"heartbeat_ns"`
	// MaxWALHeld is the most WAL, in bytes, that the slot may retain.
	MaxWALHeld int64    `json:"max_wal_held_bytes"`
	Warmup     Warmup   `json:"warmup"`
	Failover   Failover `json:"failover"`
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
	// InvalidateVia is empty unless the file has asked for a route.
	InvalidateVia Route `json:"invalidate_via,omitempty"`
	// OnFailover is empty unless the file has made a choice. KeepsPlainKeys has the default.
	OnFailover OnFailover `json:"on_failover,omitempty"`
	// CrossShard is empty unless the file has made a choice, and then counts as Split.
	CrossShard CrossShard `json:"cross_shard,omitempty"`
	// Together has the prefixes of plain keys that share a shard, in order. The epoch that takes a configuration puts them in its ring.
	Together []string `json:"together,omitempty"`
}

// CrossShard is what the proxy does with a transaction or a command whose keys may lie on different shards.
type CrossShard string

// The choices for CrossShard.
const (
	Split  CrossShard = "split"  // it runs in parts, and so is not atomic
	Refuse CrossShard = "refuse" // it gets CROSSSLOT
)

// OnFailover is what becomes of the plain keys of a Redis server that has been promoted or restarted.
type OnFailover string

// The choices for OnFailover.
const (
	Keep OnFailover = "keep" // they stay if they are recent, so the last writes may be undone
	Drop OnFailover = "drop" // they go, so a deleted key never returns
)

// KeepsPlainKeys reports whether the choice is Keep. That is the default, except in a deployment that has been upgraded.
func (c *Config) KeepsPlainKeys() bool {
	if c.Format == FirstFormat {
		return false
	}
	return c.OnFailover == Keep || c.OnFailover == "" && c.UpgradedAt == 0
}

// defaultPlainAfter is failover.plain_after if the file has none.
const defaultPlainAfter = 30 * time.Second

// ParkingTime returns how long the ranges of a shard stay parked once it has been forced out.
func (c *Config) ParkingTime() time.Duration {
	if c.Format == FirstFormat {
		return 0
	}
	plainAfter := cmp.Or(c.Failover.PlainAfter, new(defaultPlainAfter))
	return max(0, *plainAfter-c.Failover.After)
}

// Route is the way by which a captured change reaches the shards.
type Route string

// The routes.
const (
	// Direct has the process that captures a change clear it. Kafka, if there is one, is a journal beside that.
	Direct Route = "direct"
	// ViaKafka has capture write to Kafka, from which all invalidators clear their share.
	ViaKafka Route = "kafka"
)

// Route returns the route that a process takes. At FirstFormat there is only ViaKafka, even for a process with no Kafka.
func (c *Config) Route(hasKafka bool) Route {
	if c.Format == FirstFormat || (hasKafka && c.InvalidateVia == ViaKafka) {
		return ViaKafka
	}
	return Direct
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
	// PlainAfter is how long after it began to fail a shard's plain keys are given up. It is nil unless the file has it.
	PlainAfter *time.Duration `json:"plain_after_ns,omitempty"`
}

// Warmup limits warm-ups, for the whole fleet.
type Warmup struct {
	Rate    int  `json:"rate"`     // keys a second; 0 is no limit
	Queries int  `json:"queries"`  // how many may run at once
	HotKeys int  `json:"hot_keys"` // how many keys are remembered as hot
	Prefill bool `json:"prefill"`  // whether hot keys are loaded from Postgres when they move
	Copy    bool `json:"copy"`     // whether a value may be copied from its source
	// SwitchAt is the percentage of the moving keys' traffic that must be warm before reads switch.
	SwitchAt int `json:"switch_at"`
	// SlowQuery is the time beyond which a query makes warm-ups slow down.
	SlowQuery time.Duration `json:"slow_query_ns"`
}

// MaxRate is the highest rate that can be asked for.
const MaxRate = 100_000_000

// Default is the configuration before the first apply, and fills in what a file leaves out.
func Default() Config {
	return Config{
		Format: Format,
		Settings: Settings{
			Placement:    ring.Balanced,
			MaxStaleness: 10 * time.Second,
			Heartbeat:    time.Second,
			MaxWALHeld:   4 << 30,
			Warmup: Warmup{
				Rate:      20_000,
				Queries:   5,
				HotKeys:   1_000_000,
				Prefill:   true,
				Copy:      true,
				SwitchAt:  100,
				SlowQuery: 250 * time.Millisecond,
			},
			Failover:    Failover{After: 5 * time.Second, MaxShare: 50, RejoinAfter: 10 * time.Second},
			FlushAbove:  100_000,
			AuditRate:   10,
			HotRate:     1000,
			RepeatAfter: 5 * time.Second,
		},
	}
}
