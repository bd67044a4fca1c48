package capture

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/format/debezium"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
)

// lineageTTL bounds how long a partition that was attached elsewhere keeps its old parent here.
const lineageTTL = time.Second

// envelopes gives Debezium's events to the collector.
type envelopes struct {
	*collector
	lineages map[family.Table][]family.Table
	since    time.Time
}

func (d *envelopes) take(ctx context.Context, e debezium.Event) error {
	d.begin(&transaction{xid: e.XID, lsn: e.LSN, time: e.Time})
	if e.Op == debezium.Message {
		if e.Prefix != d.db.Name.Postgres() || e.LSN == 0 {
			return nil
		}
		err := d.note(ctx, e.Content)
		clear(d.lineages)
		if err == nil {
			d.pending.commit(d.tx, 0)
		}
		return err
	}
	lineage, err := d.lineage(ctx, e.Table)
	d.changes.Inc()
	for _, t := range targets(d.state.Config.Families, lineage) {
		if e.Op == debezium.Truncate {
			d.flush(t.family, invalidation.ReasonTruncate)
			continue
		}
		if e.EndsSnapshot { // it may be covering a gap, in which rows may have been deleted
			d.flush(t.family, invalidation.ReasonSnapshot)
		}
		after, before := cellsOf(t.rule, e.After, e.Before), cellsOf(t.rule, e.Before, nil)
		if e.After != nil && err == nil {
			err = d.row(ctx, t, after)
		}
		if e.Before != nil && err == nil && (e.After == nil || !slices.Equal(before, after)) {
			err = d.row(ctx, t, before)
		}
	}
	return err
}

// cellsOf trusts every column of the row. Debezium makes up those outside the
// replica identity, but checkShapes flushes a family that needs such a column.
func cellsOf(rule *family.Rule, row, fallback *debezium.Row) []cell {
	cells := make([]cell, len(rule.Columns))
	for i, name := range rule.Columns {
		for _, r := range []*debezium.Row{row, fallback} {
			if c := &cells[i]; r != nil && !c.known {
				c.text, c.null, c.known = r.Text(name, rule.Types[i])
			}
		}
	}
	return cells
}

func (d *envelopes) lineage(ctx context.Context, table family.Table) ([]family.Table, error) {
	if time.Since(d.since) > lineageTTL {
		d.lineages, d.since = map[family.Table][]family.Table{}, time.Now()
	}
	if lineage, known := d.lineages[table]; known {
		return lineage, nil
	}
	// The transaction may have created this partition itself.
	if d.tx.xid != 0 {
		if err := d.awaitVisible(ctx, d.tx.xid); err != nil {
			return nil, err
		}
	}
	lineage, err := catalog.Lineage(ctx, d.db.Conn, 0, table)
	if err != nil {
		return nil, err
	}
	if len(lineage) == 0 {
		d.unclaimed()
	}
	d.lineages[table] = append(lineage, table)
	return d.lineages[table], nil
}

// tombstone takes one that follows no delete, as in a compacted topic. Only the topic's name tells its table.
func (d *envelopes) tombstone(ctx context.Context, topic string, e debezium.Event) error {
	rest, _ := strings.CutPrefix(topic, d.state.Config.Debezium.TopicPrefix+".")
	schema, name, named := strings.Cut(rest, ".")
	if rest == topic || !named {
		d.lose(invalidation.ReasonUnknownKey)
		return nil
	}
	e.Table, e.Time = family.Table{Schema: schema, Name: name}, time.Now()
	return d.take(ctx, e)
}

// lose flushes every family, for something that could have been a change to any.
func (d *envelopes) lose(reason invalidation.Reason) {
	d.begin(&transaction{time: time.Now()})
	d.pending.addFlushes(d.tx, invalidation.FlushAll(d.state.Config, reason)...)
}
