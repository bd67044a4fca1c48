package outlet

import (
	"context"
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
	if err := o.passOnDebts(ctx, last); err != nil {
		return nil, err
	}
	return o, session.SaveAccount(ctx, nil)
}

// passOnDebts writes to Kafka what the tiers of the direct route still owed (rule debts-first).
// The journal's own debts concern only those who catch up from it.
func (o *topicOutlet) passOnDebts(ctx context.Context, last *direct.Account) error {
	tiers := append(o.Tiers(o.opened.Config), direct.Tier{Kind: direct.Journal, Name: journalTier})
	for _, tier := range tiers {
		owed := direct.Entry{Debts: last.StandingOf(tier, o.opened).Owes}
		if _, err := o.topic.write(ctx, change.Round{Messages: owed.AllMessages(), Direct: tier.Kind == direct.Journal}); err != nil {
			return err
		}
	}
	return nil
}

func (o *topicOutlet) Run(context.Context) {}

func (o *topicOutlet) Send(ctx context.Context, batch *change.Batch) error {
	if err := o.checkRoute(o.opened); err != nil {
		return err
	}
	if _, err := o.topic.write(ctx, change.Round{Messages: batch.Messages(), Barrier: batch.Progress.Barrier}); err != nil {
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
