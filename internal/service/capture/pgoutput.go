package capture

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/format/pgoutput"
	"github.com/stokercache/stoker/internal/service/capture/pipeline"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// decoder gives pgoutput's messages to the collector.
type decoder struct {
	db        *control.DB
	collector *pipeline.Collector
	changes   prometheus.Counter
	text      *replication.Transcoder

	relations     map[uint32]*relation // by oid
	inTransaction bool
	cuts          []uint64 // those of the outlet that the stream has yet to pass
}

// relation is a table that the stream has described, with the rules that apply to it.
type relation struct {
	lineage  []family.Table
	columns  []change.Column
	bindings []change.Binding
}

func (r *relation) bind(families family.Set) {
	r.bindings = change.Bind(change.Targets(families, r.lineage), r.columns)
}

func newDecoder(ctx context.Context, db *control.DB, collector *pipeline.Collector, changes prometheus.Counter) (*decoder, error) {
	text, err := replication.NewTranscoder(ctx, db.Conn)
	return &decoder{db: db, collector: collector, changes: changes, text: text, relations: map[uint32]*relation{}}, err
}

// transcode converts texts in place. One with no form in UTF-8 becomes empty, and so names no table or column, and is no note.
func (d *decoder) transcode(ctx context.Context, texts ...*string) error {
	for _, text := range texts {
		var err error
		*text, err = d.text.UTF8(ctx, *text)
		if err != nil && !errors.Is(err, replication.ErrNoUnicode) {
			return err
		}
	}
	return nil
}

// keepalive takes the position up to which Postgres has sent everything. Without
// it, the slot would retain all the WAL of writes to tables that are not published.
func (d *decoder) keepalive(sentUpTo uint64) {
	if !d.inTransaction {
		d.collector.Reach(sentUpTo)
	}
}

// decode takes one message. It keeps no reference to data, which the stream will reuse.
func (d *decoder) decode(ctx context.Context, data []byte) error {
	parsed, err := pgoutput.Parse(data)
	if err != nil {
		return fmt.Errorf("decode the replication stream: %w", err)
	}

	switch message := parsed.(type) {
	case *pgoutput.Begin:
		if err := d.cutBefore(ctx, message.CommitLSN); err != nil {
			return err
		}
		d.collector.Begin(&change.Transaction{XID: message.XID, LSN: message.CommitLSN, Time: message.CommitTime})
		d.inTransaction = true
	case *pgoutput.Commit:
		d.collector.Commit(message.EndLSN)
		d.inTransaction = false
	case *pgoutput.Relation:
		return d.describe(ctx, message)
	case *pgoutput.Insert:
		return d.row(ctx, message.RelationID, rowChange{inserted: true, latest: message.New})
	case *pgoutput.Update:
		return d.row(ctx, message.RelationID, rowChange{updated: true, latest: message.New, earlier: message.Old})
	case *pgoutput.Delete:
		return d.row(ctx, message.RelationID, rowChange{latest: message.Old})
	case *pgoutput.Truncate:
		d.truncate(message.RelationIDs)
	case *pgoutput.LogicalMessage:
		if message.Transactional && message.Prefix == d.db.Name.Postgres() {
			return d.note(ctx, string(message.Content))
		}
	}
	return nil
}

// cutBefore ends the batch if a commit is the first at or after one of the cuts.
func (d *decoder) cutBefore(ctx context.Context, commit uint64) error {
	if len(d.cuts) == 0 || commit < d.cuts[0] {
		return nil
	}
	d.cuts = slices.DeleteFunc(d.cuts, func(cut uint64) bool { return cut <= commit })
	return d.collector.Cut(ctx)
}

// describe finds the rules for a table, before its first change.
func (d *decoder) describe(ctx context.Context, message *pgoutput.Relation) error {
	// The transaction may have created this partition itself.
	if err := d.collector.AwaitVisible(ctx); err != nil {
		return err
	}
	lineage, err := publication.Lineage(ctx, d.db.Conn, message.ID, family.Table{})
	if err != nil {
		return err
	}

	names := []*string{&message.Schema, &message.Name}
	for i := range message.Columns {
		names = append(names, &message.Columns[i].Name)
	}
	if err := d.transcode(ctx, names...); err != nil {
		return err
	}

	// The name in the message counts too, since the table may have been renamed or dropped after the change.
	table := &relation{lineage: append(lineage, family.Table{Schema: message.Schema, Name: message.Name})}
	for _, column := range message.Columns {
		table.columns = append(table.columns, change.Column(column))
	}
	table.bind(d.collector.State().Config.Families)
	d.relations[message.ID] = table

	if len(table.bindings) == 0 {
		d.collector.Unmatched()
	}
	return nil
}

// note passes a note on, and finds each table's rules again if it has brought another configuration.
func (d *decoder) note(ctx context.Context, content string) error {
	if err := d.transcode(ctx, &content); err != nil {
		return err
	}
	before := d.collector.State()
	if err := d.collector.Note(ctx, []byte(content)); err != nil {
		return err
	}
	if state := d.collector.State(); state != before {
		for _, table := range d.relations {
			table.bind(state.Config.Families)
		}
	}
	return nil
}

func (d *decoder) truncate(relationIDs []uint32) {
	for _, id := range relationIDs {
		for _, binding := range d.relations[id].bindings {
			d.collector.Flush(binding.Target, invalidation.ReasonTruncate)
		}
	}
}

// rowChange is an insert, an update or a delete.
type rowChange struct {
	inserted, updated bool
	latest            pgoutput.Tuple // the new row, or the one that was deleted
	earlier           pgoutput.Tuple // the row before an update, if Postgres sent it
}

// spares reports whether the change is an update of only columns that a rule ignores.
func (row rowChange) spares(binding change.Binding) bool {
	if !row.updated || binding.Watched == nil {
		return false
	}
	if row.earlier == nil {
		return true // Postgres sends the old row if its replica identity has changed, and that has every watched column
	}
	return !slices.ContainsFunc(binding.Watched, func(position int) bool {
		before, after := row.earlier[position], row.latest[position]
		return after.Kind != pgoutput.Unchanged && (before.Kind != after.Kind || !bytes.Equal(before.Data, after.Data))
	})
}

// row gives a changed row to each rule of its table.
func (d *decoder) row(ctx context.Context, relationID uint32, row rowChange) error {
	d.changes.Inc()
	for _, binding := range d.relations[relationID].bindings {
		if row.spares(binding) {
			continue
		}
		if !row.inserted && !binding.KnowsOldKey {
			d.collector.Flush(binding.Target, invalidation.ReasonUnknownKey)
			continue
		}

		latest, err := d.cells(ctx, binding, row.latest, row.earlier)
		if err != nil {
			return err
		}
		if err := d.collector.Row(ctx, binding.Target, latest); err != nil {
			return err
		}
		if row.earlier == nil {
			continue
		}

		// An update that moves a row to another key makes both keys stale.
		earlier, err := d.cells(ctx, binding, row.earlier, nil)
		if err != nil {
			return err
		}
		if slices.Equal(earlier, latest) {
			continue
		}
		if err := d.collector.Row(ctx, binding.Target, earlier); err != nil {
			return err
		}
	}
	return nil
}

// cells is tupleCells in UTF-8.
func (d *decoder) cells(ctx context.Context, binding change.Binding, tuple, earlier pgoutput.Tuple) ([]change.Cell, error) {
	cells := tupleCells(binding, tuple, earlier)
	for i := range cells {
		var err error
		cells[i].Text, err = d.text.UTF8(ctx, cells[i].Text)
		cells[i].NoUnicode = errors.Is(err, replication.ErrNoUnicode)
		if err != nil && !cells[i].NoUnicode {
			return nil, err
		}
	}
	return cells, nil
}

// tupleCells copies a rule's columns out of a tuple. A large value that an update
// left alone is not in the new tuple, so it is taken from earlier if that is not nil.
func tupleCells(binding change.Binding, tuple, earlier pgoutput.Tuple) []change.Cell {
	cells := make([]change.Cell, len(binding.Positions))
	for i, position := range binding.Positions {
		if position == change.NotSent {
			continue
		}
		value := tuple[position]
		if value.Kind == pgoutput.Unchanged && earlier != nil {
			value = earlier[position]
		}
		null := value.Kind == pgoutput.Null
		cells[i] = change.Cell{Text: string(value.Data), Known: null || value.Kind == pgoutput.Text, Null: null}
	}
	return cells
}
