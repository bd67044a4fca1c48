package invalidation

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/pkg/events"
)

// Flush asks for every key of a family to be cleared. Pattern and Types are those that the family had
// when the flush was asked for, so that its keys can be found even after it has been changed or removed.
type Flush struct {
	Family  string `json:"family"`
	Pattern string `json:"pattern"`
	Types   string `json:"types,omitempty"`
	Reason  Reason `json:"reason"`
}

// Reason is why a family is flushed. It is a label of a metric, so there are few.
type Reason string

// The reasons for a flush. docs/promise.md gives the cause of each.
const (
	ReasonRequested  Reason = "requested"
	ReasonConfig     Reason = "config_changed"
	ReasonRemoved    Reason = "family_removed"
	ReasonTruncate   Reason = "truncate"
	ReasonRule       Reason = "flush_rule"
	ReasonUnknownKey Reason = "unknown_key"
	ReasonSlotGap    Reason = "slot_gap"
	ReasonKafkaGap   Reason = "kafka_gap"
	ReasonLarge      Reason = "large_transaction"
	ReasonLookup     Reason = "lookup_failed"
	ReasonDDL        Reason = "table_changed"
	ReasonSnapshot   Reason = "snapshot"
	ReasonBacklog    Reason = "backlog"
	ReasonUnreadable Reason = "unreadable_message"
)

// Reasons lists the constants.
var Reasons = []Reason{
	ReasonRequested, ReasonConfig, ReasonRemoved, ReasonTruncate, ReasonRule, ReasonUnknownKey, ReasonSlotGap,
	ReasonKafkaGap, ReasonLarge, ReasonLookup, ReasonDDL, ReasonSnapshot, ReasonBacklog, ReasonUnreadable,
}

// Known returns r if it is one of the constants, and ReasonRequested for another producer's.
func (r Reason) Known() Reason {
	if slices.Contains(Reasons, r) {
		return r
	}
	return ReasonRequested
}

// FlushOf returns the Flush of one family.
func FlushOf(f *family.Family, reason Reason) Flush {
	return Flush{Family: f.Name, Pattern: f.Pattern.String(), Types: f.TypeList(), Reason: reason}
}

// FlushAll returns a Flush for each family of c.
func FlushAll(c *config.Config, reason Reason) []Flush {
	var flushes []Flush
	for _, f := range c.Families.All() {
		flushes = append(flushes, FlushOf(f, reason))
	}
	return flushes
}

// FlushIn returns the Flush that a message of that kind asks for.
func FlushIn(m events.Invalidation) Flush {
	return Flush{Family: m.Family, Pattern: m.Pattern, Types: m.Types, Reason: Reason(m.Reason)}
}

// Message is the reverse of FlushIn.
func (f Flush) Message() events.Invalidation {
	return events.Invalidation{
		SchemaVersion: events.Version,
		Kind:          events.KindFlush,
		Family:        f.Family,
		Pattern:       f.Pattern,
		Types:         f.Types,
		Reason:        string(f.Reason),
	}
}
