package capture

import (
	"context"
	"fmt"

	"github.com/jackc/pglogrepl"

	"github.com/stokercache/stoker/internal/catalog"
	"github.com/stokercache/stoker/internal/control"
	"github.com/stokercache/stoker/internal/family"
)

// decoder reads pgoutput's messages and queues the keys that they name.
type decoder struct {
	*Capture
	state     *control.State
	history   history
	pending   *queue
	relations map[uint32]*relation
	tx        *transaction // nil between transactions
}

type relation struct {
	message  *pglogrepl.RelationMessage
	lineage  []family.Table
	bindings []binding
}

func newDecoder(c *Capture, state *control.State, h history, pending *queue) *decoder {
	return &decoder{Capture: c, state: state, history: h, pending: pending, relations: map[uint32]*relation{}}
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
		d.tx = &transaction{xid: m.Xid, lsn: uint64(m.FinalLSN), time: m.CommitTime}
	case *pglogrepl.CommitMessage:
		d.pending.commit(d.tx, uint64(m.TransactionEndLSN))
		d.tx = nil
	case *pglogrepl.RelationMessage:
		return d.describe(ctx, m)
	case *pglogrepl.InsertMessage:
		return d.row(ctx, m.RelationID, change{insert: true, new: m.Tuple})
	case *pglogrepl.UpdateMessage:
		return d.row(ctx, m.RelationID, change{old: m.OldTuple, new: m.NewTuple})
	case *pglogrepl.DeleteMessage:
		return d.row(ctx, m.RelationID, change{old: m.OldTuple})
	case *pglogrepl.TruncateMessage:
		for _, id := range m.RelationIDs {
			for _, b := range d.relations[id].bindings {
				d.flush(b.family, control.ReasonTruncate)
			}
		}
	case *pglogrepl.LogicalDecodingMessage:
		if m.Transactional && m.Prefix == d.db.Name.Postgres() {
			return d.note(ctx, m.Content)
		}
	}
	return nil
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
	r.bindings = bind(d.state.Config.Families, m, r.lineage)
	d.relations[m.RelationID] = r
	if len(r.bindings) > 0 {
		return nil
	}
	// It may be a partition that has been detached or dropped since.
	for _, f := range d.state.Config.Families.All() {
		for _, rule := range f.Rules {
			if rule.Partitioned {
				d.flush(f, control.ReasonUnknownKey)
			}
		}
	}
	return nil
}

func (d *decoder) row(ctx context.Context, id uint32, c change) error {
	d.changes.Inc()
	for _, b := range d.relations[id].bindings {
		keys, reason := b.keys(c)
		if reason != "" {
			d.flush(b.family, reason)
		} else if err := d.pending.addKeys(ctx, d.tx, b.family.Name, keys...); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) flush(f *family.Family, reason control.Reason) {
	d.pending.addFlushes(d.tx, control.Flush{Family: f.Name, Pattern: f.Pattern.String(), Reason: reason})
}

func (d *decoder) note(ctx context.Context, content []byte) error {
	if err := d.checkHistory(ctx, d.tx.time); err != nil {
		return err
	}
	d.tx.marker = true
	note, err := control.ParseNote(content)
	if err != nil {
		d.log.Error("a message in the WAL cannot be read: flushing every family", "error", err)
		note = control.Note{Flush: control.FlushAll(d.state.Config, control.ReasonUnreadable)}
	}
	if note.Config > 0 {
		if note.Flush, err = d.reconfigure(ctx, note.Config); err != nil {
			return err
		}
	}
	d.pending.addFlushes(d.tx, note.Flush...)
	for _, key := range note.Keys {
		if f, canonical, err := d.state.Config.Families.Resolve(key); err == nil {
			if err := d.pending.addKeys(ctx, d.tx, f.Name, canonical); err != nil {
				return err
			}
		}
	}
	return nil
}

// reconfigure may take up a later version than the one asked for. That is safe:
// the families that differ are held, and flushed when their own note comes.
func (d *decoder) reconfigure(ctx context.Context, version int64) ([]control.Flush, error) {
	if err := d.awaitVisible(ctx, d.tx.xid); err != nil {
		return nil, err
	}
	state, err := d.states.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	d.state = state
	for _, r := range d.relations {
		r.bindings = bind(state.Config.Families, r.message, r.lineage)
	}
	return d.db.ConfigFlushes(ctx, version)
}
