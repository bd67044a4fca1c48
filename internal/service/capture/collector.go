package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// collector turns changes into work for the sender, whichever source they come from.
type collector struct {
	*Capture
	state   *deployment.State
	history history
	pending *queue
	tx      *transaction // nil between transactions
	// counts has how many keys and lookups the transaction has given each family.
	counts map[string]int
}

// target is one rule of a family.
type target struct {
	family *family.Family
	rule   *family.Rule
}

// targets returns the rules for a table, which lineage names along with those that it is a partition of.
func targets(families family.Set, lineage []family.Table) (all []target) {
	for _, f := range families.All() {
		for i, rule := range f.Rules {
			if slices.Contains(lineage, rule.Table) {
				all = append(all, target{f, &f.Rules[i]})
			}
		}
	}
	return all
}

// cell is a column's value in one version of a row. The zero cell is not known.
type cell struct {
	text        string
	known, null bool
}

func (c *collector) begin(tx *transaction) {
	if c.tx == nil || c.tx.xid != tx.xid || tx.xid == 0 {
		clear(c.counts)
	}
	c.tx = tx
}

// row takes one version, old or new, of a changed row. cells has the rule's columns.
func (c *collector) row(ctx context.Context, t target, cells []cell) error {
	if t.rule.Flush {
		c.flush(t.family, invalidation.ReasonRule)
		return nil
	}
	values := make([]string, len(cells))
	for i, cell := range cells {
		switch {
		case !cell.known:
			c.flush(t.family, invalidation.ReasonUnknownKey)
			return nil
		case cell.null && t.rule.Lookup == "":
			return nil // no reader can ask for it
		}
		values[i] = cell.text
	}
	if c.counts[t.family.Name]++; c.counts[t.family.Name] > c.state.Config.FlushAbove {
		// Once is enough: a flush waits until the whole transaction is visible.
		if c.counts[t.family.Name] == c.state.Config.FlushAbove+1 {
			c.flush(t.family, invalidation.ReasonLarge)
		}
		return nil
	}
	if t.rule.Lookup != "" {
		return c.pending.addLookup(ctx, c.tx, t, cells)
	}
	key, err := t.family.Key(values...)
	if err == nil {
		return c.pending.addKey(ctx, c.tx, t.family.Name, key)
	}
	if !errors.Is(err, family.ErrOutOfBounds) { // the column's type has changed
		c.flush(t.family, invalidation.ReasonUnknownKey)
	}
	return nil
}

func (c *collector) flush(f *family.Family, reason invalidation.Reason) {
	c.pending.addFlushes(c.tx, invalidation.FlushOf(f, reason))
}

// unclaimed takes a change to a table that no rule names. It may be a partition that has been dropped since.
func (c *collector) unclaimed() {
	for _, f := range c.state.Config.Families.All() {
		for _, rule := range f.Rules {
			if rule.Partitioned {
				c.flush(f, invalidation.ReasonUnknownKey)
			}
		}
	}
}

// note takes a control.Note. It may replace the collector's state.
func (c *collector) note(ctx context.Context, content []byte) error {
	if err := c.checkHistory(ctx, c.tx.time); err != nil {
		return err
	}
	c.tx.marker = true
	note, err := control.ParseNote(content)
	if err != nil {
		c.log.Error("a message in the WAL cannot be read: flushing every family", "error", err)
		note = invalidation.Note{Flush: invalidation.FlushAll(c.state.Config, invalidation.ReasonUnreadable)}
	}
	if note.Config > 0 {
		if note.Flush, err = c.reconfigure(ctx, note.Config); err != nil {
			return err
		}
	}
	c.pending.addFlushes(c.tx, note.Flush...)
	for _, key := range note.Keys {
		if f, canonical, err := c.state.Config.Families.Resolve(key); err == nil {
			if err := c.pending.addKey(ctx, c.tx, f.Name, canonical); err != nil {
				return err
			}
		}
	}
	return nil
}

// reconfigure may take up a later version than the one asked for. That is safe:
// the families that differ are held, and flushed when their own note comes.
func (c *collector) reconfigure(ctx context.Context, version int64) ([]invalidation.Flush, error) {
	if err := c.awaitVisible(ctx, c.tx.xid); err != nil {
		return nil, err
	}
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	c.state = state
	return c.db.ConfigFlushes(ctx, version)
}
