package invalidate

import (
	"context"
	"sync"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/watermark/ledger"
)

// maxBacklog is the number of keys set aside at which a lane stops reading until a retry has ended.
// If a retry leaves half as many, flushes take the place of the keys.
const maxBacklog = 250_000

// source is where a lane's invalidations come from, in order.
type source interface {
	// next waits for a batch. Its only error is that of ctx.
	next(ctx context.Context) (ledger.Batch, error)
	// commit and receipt carry out the ledger's actions of those names. They must not block.
	commit(next int64)
	receipt(next int64)
}

// lane applies the invalidations of one source, with two goroutines. One gives each batch a quick
// first try. The other retries what that has set aside, which is flushes and the keys of a failing
// shard, so that they delay no other key. Both report to the ledger, and do what it allows.
type lane struct {
	applier   *Applier
	name      string // of the source, for the log
	source    source
	announcer *announcer

	// backlogChanged is raised when work has been set aside, and when a retry has ended.
	backlogChanged flight.Signal

	// mu is kept while the ledger's actions are carried out, so that they happen in its order.
	mu     sync.Mutex
	ledger ledger.Ledger
	shown  int // this lane's part of the gauge of the backlog
}

func newLane(applier *Applier, name string, from source) *lane {
	return &lane{applier: applier, name: name, source: from, announcer: newAnnouncer(applier.fleet)}
}

// run returns once ctx has ended. What is still set aside is dropped: its offset has not been
// committed, so the next lane for this source reads it again.
func (l *lane) run(ctx context.Context) {
	var retries sync.WaitGroup
	retries.Go(func() { l.retrySetAside(ctx) })
	l.applyBatches(ctx)

	retries.Wait()
	l.announcer.wait()
	l.applier.backlog.Sub(float64(l.shown))
}

// applyBatches gives each batch its first try, until ctx ends.
func (l *lane) applyBatches(ctx context.Context) {
	hasRoom := func() bool { return l.ledger.Backlog() < maxBacklog }
	for l.await(ctx, hasRoom) {
		batch, err := l.source.next(ctx)
		if err != nil {
			return
		}
		l.applyBatch(ctx, batch)
	}
}

func (l *lane) applyBatch(ctx context.Context, batch ledger.Batch) {
	l.mu.Lock()
	skip := l.ledger.Failing()
	l.mu.Unlock()

	tried := l.applier.clearQuickly(ctx, batch.Work, skip)

	l.mu.Lock()
	defer l.mu.Unlock()
	actions := l.ledger.BatchApplied(batch, tried.Outcome, l.applier.states.Current())
	l.showBacklog()
	if tried.Left.Size() > 0 || len(batch.Work.Flushes) > 0 {
		l.backlogChanged.Raise()
	}
	l.carryOut(ctx, actions)
}

// retrySetAside works through what has been set aside, until ctx ends.
func (l *lane) retrySetAside(ctx context.Context) {
	backoff := loop.Backoff{Log: l.applier.log, Task: "clear keys of " + l.name}
	for {
		work, ok := l.awaitRetry(ctx)
		if !ok {
			return
		}

		tried := l.applier.applyInFull(ctx, work)
		tried.Shrink(maxBacklog / 2)
		l.endRetry(ctx, tried.Outcome)

		if tried.Left.Size() > 0 {
			backoff.Failed(ctx, tried.err)
		} else {
			backoff.Succeeded()
		}
	}
}

// awaitRetry begins a retry as soon as there is work for one. ok is false if ctx ended first.
func (l *lane) awaitRetry(ctx context.Context) (work invalidation.Work, ok bool) {
	ok = l.await(ctx, func() bool {
		work = l.ledger.BeginRetry()
		l.showBacklog()
		return work.Size() > 0
	})
	return work, ok
}

func (l *lane) endRetry(ctx context.Context, outcome invalidation.Outcome) {
	l.mu.Lock()
	actions := l.ledger.RetryEnded(outcome, l.applier.states.Current())
	l.showBacklog()
	l.carryOut(ctx, actions)
	l.mu.Unlock()

	l.backlogChanged.Raise()
}

// carryOut runs under the lock. None of its calls waits for a server.
func (l *lane) carryOut(ctx context.Context, actions []ledger.Action) {
	for _, action := range actions {
		switch action := action.(type) {
		case ledger.Commit:
			l.source.commit(action.Next)
		case ledger.Receipt:
			l.source.receipt(action.Next)
		case ledger.Announce:
			l.announcer.send(ctx, action)
		}
	}
}

// debts is a direct.Itemizer.
func (l *lane) debts() ([]invalidation.Debt, int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ledger.Debts(l.applier.states.Current())
}

// showBacklog runs under the lock. The gauge is the sum of all lanes, so each adds its own change.
func (l *lane) showBacklog() {
	backlog := l.ledger.Backlog()
	l.applier.backlog.Add(float64(backlog - l.shown))
	l.shown = backlog
}

// await calls ready under the lock, at once and whenever the backlog changes, until it returns true.
// It reports false if ctx ended first.
func (l *lane) await(ctx context.Context, ready func() bool) bool {
	for ctx.Err() == nil {
		changed := l.backlogChanged.Next()
		l.mu.Lock()
		isReady := ready()
		l.mu.Unlock()
		if isReady {
			return true
		}

		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}
