package pipeline

import (
	"context"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/wal"
	"github.com/stokercache/stoker/internal/service/capture/outlet"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Collector turns changes into work for the Sender. A source calls Begin, then a method for
// each thing that the transaction did, and then Commit. It serves one goroutine at a time.
type Collector struct {
	parts   Parts
	pending *queue
	outlet  outlet.Outlet // only to answer questions
	state   *deployment.State
	history wal.History
	tally   *change.Tally
	tx      *change.Transaction
}

// State returns the state whose families apply at this place in the stream. Only Note replaces it.
func (c *Collector) State() *deployment.State { return c.state }

// Begin names the transaction that the next calls belong to.
func (c *Collector) Begin(tx *change.Transaction) {
	c.tally.Begin(tx.XID)
	c.tx = tx
}

// Cut ends the batch, so that the next transaction begins another. It waits until the Sender has taken it.
func (c *Collector) Cut(ctx context.Context) error { return c.pending.cut(ctx) }

// AwaitVisible returns once a query would see what the present transaction did.
func (c *Collector) AwaitVisible(ctx context.Context) error {
	return c.parts.awaitVisible(ctx, c.tx.XID)
}

// Row takes one version, old or new, of a changed row. cells has the columns of the
// target's rule, and may be kept. Row waits while the batch is full.
func (c *Collector) Row(ctx context.Context, target change.Target, cells []change.Cell) error {
	effect := c.tally.Row(target, cells, c.state.Config.FlushAbove)
	switch effect.Action {
	case change.ClearKey:
		return c.pending.addKey(ctx, c.tx, target.Cause(), effect.Key)
	case change.LookUp:
		return c.pending.addLookup(ctx, c.tx, target, cells)
	case change.FlushFamily:
		c.Flush(target, effect.Reason)
	}
	return nil
}

// Flush takes a change that makes all of the target's family stale.
func (c *Collector) Flush(target change.Target, reason invalidation.Reason) {
	c.pending.addFlushOf(c.tx, target, reason)
}

// FlushAll is Flush for every family.
func (c *Collector) FlushAll(reason invalidation.Reason) {
	c.pending.addFlushes(c.tx, invalidation.FlushAll(c.state.Config, reason)...)
}

// Unmatched takes a change to a table that no rule names.
func (c *Collector) Unmatched() {
	c.pending.addFlushes(c.tx, change.Unmatched(c.state.Config.Families)...)
}

// Note takes an encoded invalidation.Note. Its barrier follows at Commit.
func (c *Collector) Note(ctx context.Context, content []byte) error {
	if err := c.checkHistory(ctx); err != nil {
		return err
	}
	c.tx.HasNote = true

	note, err := control.ParseNote(content)
	if err != nil {
		c.parts.Log.Error("a message in the WAL cannot be read: flushing every family", "error", err)
		c.FlushAll(invalidation.ReasonUnreadable)
		return nil
	}

	if note.Question != nil {
		c.outlet.Answer(ctx, *note.Question)
	}

	flushes := note.Flush
	if note.Config > 0 {
		flushes, err = c.reconfigure(ctx, note.Config)
		if err != nil {
			return err
		}
	}
	c.pending.addFlushes(c.tx, flushes...)
	return c.addKeys(ctx, note.Keys)
}

// reconfigure takes up a new configuration, and returns the flushes that were saved with it. It may take up a
// later version than the one asked for. That is safe: the families that differ are held, and are flushed
// when their own note comes.
func (c *Collector) reconfigure(ctx context.Context, version int64) ([]invalidation.Flush, error) {
	if err := c.AwaitVisible(ctx); err != nil {
		return nil, err
	}
	state, err := c.parts.States.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	c.state = state
	return c.parts.DB.ConfigFlushes(ctx, version)
}

// addKeys adds the keys that a note names, but for those that no family matches.
func (c *Collector) addKeys(ctx context.Context, keys []string) error {
	for _, key := range keys {
		owner, canonical, err := c.state.Config.Families.Resolve(key)
		if err != nil {
			continue
		}
		if err := c.pending.addKey(ctx, c.tx, change.Cause{Family: owner.Name}, canonical); err != nil {
			return err
		}
	}
	return nil
}

// Commit ends the transaction, and then is Reach. If the transaction had a note, its barrier is
// added only here, behind all of its own changes (rule barrier-behind-commits).
func (c *Collector) Commit(end uint64) {
	if c.tx.HasNote {
		c.pending.addBarrier(c.tx)
	}
	c.Reach(end)
}

// Reach says that the collector has every transaction before a position, and wakes the Sender.
func (c *Collector) Reach(position uint64) { c.pending.reach(position) }
