package outlet

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/direct"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/answers"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// answerTimeout bounds the writing of an answer, for which capture waits.
const answerTimeout = time.Second

// directOutlet gives each batch to the tiers in this process. Package core/direct keeps its books.
type directOutlet struct {
	Parts
	opened  *deployment.State
	session replication.Session
	tiers   []direct.Tier
	cuts    []uint64
	book    *direct.Book
	journal *journal // nil with no Kafka

	saving sync.Mutex // so that no account is written over a later one
	saved  direct.Account
}

func openDirect(ctx context.Context, parts Parts, state *deployment.State) (Outlet, error) {
	session, last, err := replication.BeginSession(ctx, parts.DB)
	if err != nil {
		return nil, err
	}

	o := &directOutlet{Parts: parts, opened: state, session: session, tiers: parts.Tiers(state.Config), cuts: last.Cuts(state)}
	if parts.Bus != nil {
		o.journal = &journal{Parts: parts, incarnation: state.Incarnation}
		o.tiers = append(o.tiers, direct.Tier{Kind: direct.Journal, Name: journalTier, Serve: o.journal.serve})
	}
	o.book = direct.Open(o.tiers, last, state, time.Now())

	// From here on, a tier that the last session had and this one lacks counts as having missed changes.
	_, err = o.save(ctx, direct.Usual)
	return o, err
}

func (o *directOutlet) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	for i, tier := range o.tiers {
		queue := o.book.Queue(i)
		tasks.Go(func() { tier.Serve(ctx, queue) })
		if o.Bus != nil && tier.Kind != direct.Journal {
			tasks.Go(func() { o.noteJoining(ctx, tier, queue) })
		}
		if queue.Inherits() {
			tasks.Go(func() { o.takeOver(ctx, tier, queue) })
		}
	}
	tasks.Wait()
}

func (o *directOutlet) Send(ctx context.Context, batch *change.Batch) error {
	if err := o.checkRoute(o.opened); err != nil {
		return err
	}
	if err := o.book.AwaitRoom(ctx); err != nil {
		return err
	}

	entered := direct.Batch{Messages: batch.Messages(), Newest: batch.Newest(), Progress: batch.Progress}
	if o.journal != nil {
		entered.Bookmark = o.journal.latestBookmark()
	}
	o.book.Enter(entered, time.Now())

	// Debezium's input has no Cuts, so a late tier must not keep it before the flush of a removed family.
	removes := func(flush invalidation.Flush) bool { return flush.Reason == invalidation.ReasonRemoved }
	if o.opened.Config.Debezium.On() && slices.ContainsFunc(batch.Flushes, removes) {
		return o.Secure(ctx)
	}
	return nil
}

func (o *directOutlet) Cuts() []uint64 { return o.cuts }

func (o *directOutlet) Secure(ctx context.Context) error {
	_, err := o.save(ctx, direct.Everything)
	return err
}

func (o *directOutlet) Settle(ctx context.Context) (watermark.CaptureProgress, error) {
	slot, err := replication.ReadSlot(ctx, o.DB.Conn)
	if err != nil {
		return watermark.CaptureProgress{}, err
	}
	if slot.RetainedBytes >= o.States.Current().Config.MaxWALHeld/2 {
		return o.save(ctx, direct.ShortOfWAL)
	}
	return o.save(ctx, direct.Usual)
}

// save writes the account to Postgres, and returns how far that lets the source go.
func (o *directOutlet) save(ctx context.Context, urgency direct.Urgency) (watermark.CaptureProgress, error) {
	o.saving.Lock()
	defer o.saving.Unlock()
	account, progress, err := o.settleUnderPresentRing(ctx, urgency)
	if err != nil {
		return watermark.CaptureProgress{}, err
	}
	if err := o.session.SaveAccount(ctx, &account); err != nil {
		return watermark.CaptureProgress{}, err
	}

	for tier, standing := range account.Tiers {
		beginsToOwe := len(standing.Owes) > 0 && len(o.saved.Tiers[tier].Owes) == 0
		if beginsToOwe && urgency != direct.Everything && o.saved.Tiers != nil {
			o.Log.Warn("a tier is behind: if this process ends before it catches up, the next will flush for it",
				"tier", tier, "flushes", len(standing.Owes))
		}
	}
	o.saved = account
	return progress, nil
}

// settleUnderPresentRing makes sure that a debt which names shards has found them by the present ring (rule recheck-epoch).
func (o *directOutlet) settleUnderPresentRing(ctx context.Context, urgency direct.Urgency) (direct.Account, watermark.CaptureProgress, error) {
	for {
		before := o.States.Current()
		account, progress := o.book.Settle(urgency, time.Now())
		if len(account.Tiers[kafka.InvalidatorGroup].Owes) == 0 {
			return account, progress, nil
		}
		latest, err := o.States.Refresh(ctx)
		if err != nil || latest.Same(before) {
			return account, progress, err
		}
	}
}

func (o *directOutlet) Answer(ctx context.Context, question invalidation.Question) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	trace := o.book.History.Last(question.Family, question.Key, question.Group)
	if err := answers.Give(ctx, o.DB, question, trace); err != nil {
		o.Log.Warn("could not answer explain: has grants.sql been run since the upgrade?", "error", err)
	}
}
