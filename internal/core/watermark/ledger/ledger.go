// Package ledger decides which watermark may be announced, for one source of invalidations: a partition in
// Kafka, or capture in the same process, which counts as the only partition.
//
// Capture puts a barrier into each partition, behind the invalidations of all earlier commits. To
// tell a shard of that barrier is to say that they have all been cleared there, and Sync returns on
// the strength of it. That would be simple if all work were done in order. But a flush is slow and
// a shard can fail, so such work is set aside and retried, while later batches go ahead.
//
// A Ledger keeps the account. Events go in (BatchApplied, BeginRetry, RetryEnded) and actions come
// out (Commit, Receipt, Announce). It has no lock, no clock and no I/O: those are in the lane of
// internal/service/invalidate. The stories in ledger_test.go show it at work.
package ledger

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Batch is a run of a partition's messages, decoded.
type Batch struct {
	Work    invalidation.Work
	Barrier *Barrier // the last among the messages, or nil
	Next    int64    // the offset after them
}

// Barrier is a barrier with the history of Postgres in which its position counts.
type Barrier struct {
	watermark.Barrier
	Incarnation string
}

// Ledger is the account of one partition. The zero Ledger is ready for use.
// It is not safe for concurrent use, and allows one retry at a time.
type Ledger struct {
	// The work that is set aside is in two parts: what the last retry took or left, and what has come since.
	retrying, waiting invalidation.Work
	// failing has the shards that have failed in the last retry or since.
	failing []topology.Node

	reached     position // everything before it is done or set aside
	retryCovers position // everything before it is done or in retrying
	receipted   int64    // the Next of the last Receipt

	// behind has the shards that the work set aside concerns, under the layout behindUnder.
	// It saves placing every such key again for each barrier. A nil layout says that it is out of date.
	behind      map[topology.Node]bool
	behindUnder *topology.Layout
}

// position is a place in the partition, between two batches.
type position struct {
	next      int64
	afterWork int64    // the offset after the last batch that had keys or flushes
	barrier   *Barrier // the last before it, or nil
}

// Backlog counts the keys and flushes that are set aside.
func (l *Ledger) Backlog() int { return l.waiting.Size() + l.retrying.Size() }

// Debts returns flushes that cover the work which is set aside, and the offset before which all other work is done.
func (l *Ledger) Debts(state *deployment.State) (debts []invalidation.Debt, next int64) {
	var setAside invalidation.Work
	setAside.Add(l.retrying)
	setAside.Add(l.waiting)
	return setAside.Debts(state), l.reached.next
}

// Failing returns the shards that a new batch should skip. Their keys go straight to the retry,
// so that a shard which is down costs one time-out and not one for each batch.
func (l *Ledger) Failing() []topology.Node { return slices.Clone(l.failing) }

// BatchApplied takes the outcome of the first try at a batch's keys. What that left is set aside,
// with all of the batch's flushes, which get no first try.
//
// present is the latest state that the process has read. No clear has used a later ring, so a shard
// that a clear passed over as not being in the ring is not in this one either.
func (l *Ledger) BatchApplied(batch Batch, outcome invalidation.Outcome, present *deployment.State) []Action {
	for _, node := range outcome.Failed {
		if !slices.Contains(l.failing, node) {
			l.failing = append(l.failing, node)
		}
	}

	left := invalidation.Work{Keys: outcome.Left.Keys, Flushes: batch.Work.Flushes, Oldest: batch.Work.Oldest}
	if left.Size() > 0 {
		l.waiting.Add(left)
		l.markBehind(left)
	}

	l.reached.next = batch.Next
	if batch.Work.Size() > 0 {
		l.reached.afterWork = batch.Next
	}
	if batch.Barrier != nil {
		l.reached.barrier = batch.Barrier
	}
	return l.settle(batch.Barrier, outcome, present)
}

// BeginRetry returns all the work that is set aside, which the caller must not change.
// Unless it is empty, the caller tries it on every shard and then calls RetryEnded.
func (l *Ledger) BeginRetry() invalidation.Work {
	l.retrying.Add(l.waiting)
	l.waiting = invalidation.Work{}
	l.retryCovers = l.reached
	return l.retrying
}

// RetryEnded takes the outcome of a try at the work from BeginRetry. present is as for BatchApplied.
func (l *Ledger) RetryEnded(outcome invalidation.Outcome, present *deployment.State) []Action {
	var actions []Action
	left := outcome.Left
	if left.Size() > 0 {
		left.Oldest = l.retrying.Oldest
	} else {
		// While a shard is slow, more work may be waiting at the end of every retry. The offset and
		// that shard's watermark would then stand still, if they did not follow each retry.
		actions = l.commit(l.retryCovers)
		actions = append(actions, announce(l.retryCovers.barrier, outcome.State, nil)...)
	}

	l.retrying = left
	l.failing = outcome.Missed()
	l.behindUnder = nil
	return append(actions, l.settle(l.reached.barrier, outcome, present)...)
}

// settle moves the offset and the watermarks as far as they may go after a try. barrier may be nil.
func (l *Ledger) settle(barrier *Barrier, outcome invalidation.Outcome, present *deployment.State) []Action {
	var actions []Action
	if l.Backlog() == 0 {
		actions = l.commit(l.reached)
	}

	// A watermark names an epoch, so it goes out only if the ring has just been read from Postgres.
	ringWasRead := outcome.State != nil
	if !ringWasRead || barrier == nil {
		return actions
	}

	// Rule watermark-after-clears: a shard gets no watermark while a clear or a flush that concerns it
	// is set aside. Without it: a row changes; the clear of its key times out and is set aside; the
	// barrier behind it reaches the shard; Sync returns, and the shard still serves the old value.
	behind := l.shardsBehind(present.Layout)
	return append(actions, announce(barrier, present, behind)...)
}

// commit lets the offset go up to a position before which all work is done.
func (l *Ledger) commit(upTo position) []Action {
	actions := []Action{Commit{Next: upTo.next}}

	// Batches with only barriers earn no receipt.
	if upTo.afterWork != l.receipted {
		l.receipted = upTo.afterWork
		actions = append(actions, Receipt{Next: upTo.afterWork})
	}
	return actions
}

// shardsBehind returns the shards that the work set aside concerns under a layout.
func (l *Ledger) shardsBehind(layout *topology.Layout) map[topology.Node]bool {
	if l.behindUnder != layout {
		l.behind = map[topology.Node]bool{}
		l.behindUnder = layout
		l.markBehind(l.waiting)
		l.markBehind(l.retrying)
	}
	return l.behind
}

func (l *Ledger) markBehind(work invalidation.Work) {
	if l.behindUnder == nil {
		return // shardsBehind will start afresh
	}
	for node := range work.Shards(l.behindUnder) {
		l.behind[node] = true
	}
}

// announce returns the action, if there is one, that tells a state's shards of a barrier.
func announce(barrier *Barrier, state *deployment.State, except map[topology.Node]bool) []Action {
	if barrier == nil {
		return nil
	}
	// A barrier from before a restore has a position that this history has not reached.
	if barrier.Incarnation != state.Incarnation {
		return nil
	}
	// A shard waits for as many partitions as the barrier was sent to, and this is not one of them.
	if !barrier.Direct && barrier.Partition >= barrier.Partitions {
		return nil
	}

	to := slices.DeleteFunc(state.Nodes(), func(node topology.Node) bool { return except[node] })
	if len(to) == 0 {
		return nil
	}
	return []Action{Announce{Barrier: barrier.Barrier, Layout: state.Layout, To: to}}
}
