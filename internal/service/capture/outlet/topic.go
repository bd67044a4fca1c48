package outlet

import (
	"context"
	"slices"
	"sync"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// topicOutlet writes each batch to Kafka before it takes the next, and leaves the rest to the invalidators.
type topicOutlet struct {
	Parts
	opened  *deployment.State
	session *replication.Session // nil at the first format, which has no account
	topic   writer
	// last is what a direct session before this one has left, or nil.
	last  *direct.Account
	tiers []direct.Tier

	mu   sync.Mutex
	sent watermark.CaptureProgress
}

func openTopic(ctx context.Context, parts Parts, state *deployment.State) (Outlet, error) {
	partitions, err := parts.Bus.Partitions(ctx, kafka.Invalidations)
	if err != nil {
		return nil, err
	}
	dealer := change.Dealer{Incarnation: state.Incarnation, Partitions: partitions}
	o := &topicOutlet{Parts: parts, opened: state, topic: writer{bus: parts.Bus, log: parts.Log, dealer: dealer}}
	if state.Config.Format == config.FirstFormat {
		return o, nil
	}

	session, last, err := replication.BeginSession(ctx, parts.DB)
	if err != nil {
		return nil, err
	}
	o.session = &session
	if last == nil {
		return o, nil
	}
	o.last = last
	o.tiers = parts.Tiers(state.Config)
	if err := o.passOnDebts(ctx); err != nil {
		return nil, err
	}
	return o, session.SaveAccount(ctx, nil)
}

// passOnDebts writes to Kafka what the tiers of the direct route still owed (rule debts-first).
// The journal's own debts concern only those who catch up from it, and those of the later tiers spare the shards.
func (o *topicOutlet) passOnDebts(ctx context.Context) error {
	for _, tier := range append(slices.Clone(o.tiers), direct.Tier{Kind: direct.Journal, Name: journalTier}) {
		owed := direct.Entry{Debts: o.last.StandingOf(tier, o.opened).Owes}
		round := change.Round{Messages: owed.AllMessages(), Direct: tier.Kind == direct.Journal, Cleared: tier.Kind == direct.Later}
		if _, err := o.topic.write(ctx, round); err != nil {
			return err
		}
	}
	return nil
}

// shardsHaveHad reports whether the slot is replaying a batch that the last direct session has cleared.
func (o *topicOutlet) shardsHaveHad(batch *change.Batch) bool {
	return slices.ContainsFunc(o.tiers, func(tier direct.Tier) bool {
		return tier.Kind == direct.Shards && o.last.StandingOf(tier, o.opened).HasHad(batch.Newest())
	})
}

func (o *topicOutlet) Cuts() []uint64 { return o.last.Cuts(o.opened) }

func (o *topicOutlet) Run(context.Context) {}

func (o *topicOutlet) Send(ctx context.Context, batch *change.Batch) error {
	if err := o.checkRoute(o.opened); err != nil {
		return err
	}
	round := change.Round{Messages: batch.Messages(), Barrier: batch.Progress.Barrier, Cleared: o.shardsHaveHad(batch)}
	if _, err := o.topic.write(ctx, round); err != nil {
		return err
	}

	o.mu.Lock()
	defer o.mu.Unlock()
	o.sent = o.sent.FollowedBy(batch.Progress)
	return nil
}

func (o *topicOutlet) Secure(context.Context) error { return nil }

// Settle makes sure that no direct session has begun since the messages were written. One that
// has would not wait for them (rule hand-over), so the source must be able to send them again.
func (o *topicOutlet) Settle(ctx context.Context) (watermark.CaptureProgress, error) {
	o.mu.Lock()
	sent := o.sent
	o.mu.Unlock()

	if o.session != nil {
		return sent, o.session.SaveAccount(ctx, nil)
	}
	if _, err := o.States.Refresh(ctx); err != nil {
		return sent, err
	}
	return sent, o.checkRoute(o.opened)
}

// Answer leaves the question open, since explain finds this route's messages in Kafka.
func (o *topicOutlet) Answer(context.Context, invalidation.Question) {}
