package capture

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
)

// decoder reads pgoutput's messages.
type decoder struct {
	*collector
	relations map[uint32]*relation
}

type relation struct {
	message  *pglogrepl.RelationMessage
	lineage  []family.Table
	bindings []binding
}

// binding is a rule, fitted to the columns that Postgres sends for one table.
type binding struct {
	target
	columns []int // -1 for one that is not sent
	// keyed is whether they are all in the replica identity, so that their old values are known.
	keyed bool
}

func (r *relation) bind(families family.Set) {
	r.bindings = nil
	for _, t := range targets(families, r.lineage) {
		b := binding{target: t, keyed: true}
		for _, name := range t.rule.Columns {
			i := slices.IndexFunc(r.message.Columns, func(c *pglogrepl.RelationMessageColumn) bool { return c.Name == name })
			b.columns, b.keyed = append(b.columns, i), b.keyed && i >= 0 && r.message.Columns[i].Flags&1 != 0
		}
		r.bindings = append(r.bindings, b)
	}
}

func (b binding) cells(tuple, old *pglogrepl.TupleData) []cell {
	cells := make([]cell, len(b.columns))
	for n, i := range b.columns {
		if i < 0 {
			continue
		}
		column := tuple.Columns[i]
		if column.DataType == pglogrepl.TupleDataTypeToast && old != nil {
			column = old.Columns[i] // a large value that did not change is sent once at most
		}
		null := column.DataType == pglogrepl.TupleDataTypeNull
		cells[n] = cell{string(column.Data), null || column.DataType == pglogrepl.TupleDataTypeText, null}
	}
	return cells
}

func (d *decoder) run(ctx context.Context, wal *stream) error {
	for {
		data, sentUpTo, err := wal.receive()
		switch {
		case err != nil:
		case data != nil:
			err = d.decode(ctx, data)
		case d.tx == nil:
			d.pending.reach(sentUpTo) // or writes to other tables would pile up WAL
		}
		if err != nil {
			return err
		}
	}
}

func (d *decoder) decode(ctx context.Context, data []byte) error {
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return fmt.Errorf("decode the replication stream: %w", err)
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		d.begin(&transaction{xid: m.Xid, lsn: uint64(m.FinalLSN), time: m.CommitTime})
	case *pglogrepl.CommitMessage:
		d.pending.commit(d.tx, uint64(m.TransactionEndLSN))
		d.tx = nil
	case *pglogrepl.RelationMessage:
		return d.describe(ctx, m)
	case *pglogrepl.InsertMessage:
		return d.change(ctx, m.RelationID, true, nil, m.Tuple)
	case *pglogrepl.UpdateMessage:
		return d.change(ctx, m.RelationID, false, m.OldTuple, m.NewTuple)
	case *pglogrepl.DeleteMessage:
		return d.change(ctx, m.RelationID, false, nil, m.OldTuple)
	case *pglogrepl.TruncateMessage:
		for _, id := range m.RelationIDs {
			for _, b := range d.relations[id].bindings {
				d.flush(b.family, invalidation.ReasonTruncate)
			}
		}
	case *pglogrepl.LogicalDecodingMessage:
		if before := d.state; m.Transactional && m.Prefix == d.db.Name.Postgres() {
			if err = d.note(ctx, m.Content); d.state != before {
				for _, r := range d.relations {
					r.bind(d.state.Config.Families)
				}
			}
		}
	}
	return err
}

func (d *decoder) describe(ctx context.Context, m *pglogrepl.RelationMessage) error {
	// The transaction may have created this partition itself.
	if err := d.awaitVisible(ctx, d.tx.xid); err != nil {
		return err
	}
	lineage, err := catalog.Lineage(ctx, d.db.Conn, m.RelationID, family.Table{})
	if err != nil {
		return err
	}
	r := &relation{message: m, lineage: append(lineage, family.Table{Schema: m.Namespace, Name: m.RelationName})}
	d.relations[m.RelationID] = r
	if r.bind(d.state.Config.Families); len(r.bindings) == 0 {
		d.unclaimed()
	}
	return nil
}

// change takes an inserted, updated or deleted row. An update has no old tuple if its identity stayed the same.
func (d *decoder) change(ctx context.Context, id uint32, insert bool, old, tuple *pglogrepl.TupleData) error {
	d.changes.Inc()
	for _, b := range d.relations[id].bindings {
		if !b.keyed && !insert {
			d.flush(b.family, invalidation.ReasonUnknownKey)
			continue
		}
		cells := b.cells(tuple, old)
		err := d.row(ctx, b.target, cells)
		if old != nil && err == nil {
			if before := b.cells(old, nil); !slices.Equal(before, cells) {
				err = d.row(ctx, b.target, before)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
