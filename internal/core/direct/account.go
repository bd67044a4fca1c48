package direct

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
)

// Kind is what a tier does with a change.
type Kind int

// The kinds of tier.
const (
	// Shards clears keys, and passes barriers on. Capture waits for it, so it never trades keys for a flush here.
	Shards Kind = iota
	// Later follows the shards: it is the second clears, or an endpoint of the CDN.
	Later
	// Journal writes to Kafka.
	Journal
)

// Tier is something that each change must reach.
type Tier struct {
	Kind Kind
	// Name is the tier's in the Account. But for the journal, it is also the consumer group that does the same work from Kafka.
	Name string
	// Patience is how far behind the tier may be before its debts are recorded. With 0, only the WAL is counted.
	Patience time.Duration
	// Serve works through the queue until ctx ends.
	Serve func(ctx context.Context, queue *Queue)
}

// SameTiers reports whether two configurations call for the same tiers.
func SameTiers(a, b *config.Config) bool {
	sameCDN := (a.CDN.Provider == "") == (b.CDN.Provider == "") && slices.Equal(a.CDN.Endpoints, b.CDN.Endpoints)
	return sameCDN && a.CDN.RepeatAfter == b.CDN.RepeatAfter && a.RepeatAfter == b.RepeatAfter
}

// Account is where each tier stands. Postgres keeps it as JSON, so its names are a stored format.
// There is none while changes go through Kafka.
type Account struct {
	Incarnation string              `json:"incarnation"`
	Tiers       map[string]Standing `json:"tiers"`
}

// Standing is one tier's part of an Account.
type Standing struct {
	// Through is a position in the WAL. The tier has had every commit before it, or Owes covers that commit.
	Through uint64              `json:"through,string"`
	Owes    []invalidation.Debt `json:"owes,omitempty"`
	// Inherits says that Kafka may still have messages for the tier, from before the route was direct.
	Inherits bool `json:"inherits,omitempty"`
	// Joined says that the tier's consumer group has been seen to have offsets, since the deployment last gained Kafka.
	Joined bool `json:"joined,omitempty"`
}

// HasHad reports whether the tier needs nothing of a batch whose last commit is at newest, which is 0 if it is for none.
func (s Standing) HasHad(newest uint64) bool { return newest != 0 && newest < s.Through }

// Cuts returns, in order, the positions at which a replay must end a batch, so that each tier has had all of it or none.
// a may be nil.
func (a *Account) Cuts(state *deployment.State) []uint64 {
	if a == nil || a.Incarnation != state.Incarnation {
		return nil
	}
	var cuts []uint64
	for _, standing := range a.Tiers {
		cuts = append(cuts, standing.Through)
	}
	slices.Sort(cuts)
	return slices.Compact(cuts)
}

// NewToKafka reports whether a tier's consumer group has lost nothing by having no offsets. a may be nil.
func (a *Account) NewToKafka(tier string) bool {
	return a != nil && !a.Tiers[tier].Inherits && !a.Tiers[tier].Joined
}

// StandingOf returns where a tier stands when a session begins in state. a may be nil.
func (a *Account) StandingOf(tier Tier, state *deployment.State) Standing {
	if state.NeverCached() {
		return Standing{}
	}
	if a == nil {
		return Standing{Inherits: tier.Kind != Journal}
	}

	// A tier that the last session did not have, such as a new journal, has missed changes that nobody has listed.
	standing, known := a.Tiers[tier.Name]
	if !known {
		return Standing{Owes: invalidation.OwedByAll(invalidation.FlushAll(state.Config, invalidation.ReasonKafkaGap))}
	}

	if state.Config.Debezium.On() {
		standing.Through = 0
	}

	// Positions and epochs count only within their incarnation.
	if a.Incarnation != state.Incarnation {
		var flushes []invalidation.Flush
		for _, debt := range standing.Owes {
			flushes = append(flushes, debt.Flush)
		}
		standing.Through = 0
		standing.Owes = invalidation.OwedByAll(flushes)
	}
	return standing
}
