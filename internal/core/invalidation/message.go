package invalidation

import (
	"encoding/json"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/pkg/events"
)

// WorkIn returns what a message asks for, which for a barrier is nothing.
func WorkIn(message events.Invalidation) Work {
	work := Work{Keys: message.Keys}
	if message.Kind == events.KindFlush {
		work = Flushing(FlushIn(message))
	}
	if message.CommitTime > 0 {
		work.Oldest = time.UnixMilli(message.CommitTime)
	}
	return work
}

// AfterGap returns the flushes that make up for messages that may have been lost. needed is false
// for a new deployment: its consumer group has no offset yet, and it has cached nothing.
func AfterGap(state *deployment.State) (flushes []Flush, needed bool) {
	if state.NeverCached() {
		return nil, false
	}
	// Rule kafka-gap: messages that may have been lost flush every family. Without it: a row changes
	// while no invalidator runs; Kafka drops the message, or the topic is made anew; an invalidator
	// starts at what is left and passes on a later barrier; Sync returns, and the old value is served.
	return FlushAll(state.Config, ReasonKafkaGap), true
}

// MightName returns the flushes that cover a malformed message: that of its family if this much
// is clear, and otherwise those of all families.
func MightName(cfg *config.Config, message []byte) []Flush {
	// Rule unreadable-message: a malformed invalidation flushes what it might name. Without it: a row
	// changes; its message cannot be decoded and becomes a dead letter; the barrier behind it is passed
	// on; Sync returns, and the old value is served.
	all := FlushAll(cfg, ReasonUnreadable)

	var legible struct {
		SchemaVersion int    `json:"schema_version"`
		Family        string `json:"family"`
	}
	err := json.Unmarshal(message, &legible)
	if err != nil || legible.SchemaVersion != events.Version {
		return all
	}
	for _, flush := range all {
		if flush.Family == legible.Family {
			return []Flush{flush}
		}
	}
	return all
}

// SecondClear returns what to clear again for a message of some age. Only families that clients
// fill with SET are cleared twice. applies is false for a message of any other, and for one so old
// that the values which it could have missed have expired.
func SecondClear(cfg *config.Config, message events.Invalidation, age time.Duration) (work Work, applies bool) {
	f := cfg.Families.Named(message.Family)
	if f == nil || !f.Settable() || age > 2*f.TTL+cfg.RepeatAfter {
		return Work{}, false
	}

	// A changed family takes no SET until it has been flushed, so no SET can race that flush.
	reason := Reason(message.Reason)
	familyChanged := reason == ReasonConfig || reason == ReasonRemoved
	if message.Kind == events.KindFlush && !familyChanged {
		work = Flushing(FlushIn(message))
	}
	work.Keys = message.Keys
	return work, true
}
