package pgoutput

import (
	"errors"
	"fmt"
	"time"
)

// epochMicros is the start of 2000, from which Postgres counts time, in microseconds since 1970.
const epochMicros = 946_684_800_000_000

// The bytes that introduce a tuple.
const (
	newRow      = 'N'
	oldRow      = 'O' // of a table whose replica identity is the whole row
	oldIdentity = 'K'
)

// Parse decodes one message. Value.Data and LogicalMessage.Content point into data, so the caller
// must copy what it keeps of them before it reuses data. Everything else is a copy.
func Parse(data []byte) (Message, error) {
	if len(data) == 0 {
		return nil, errors.New("a message is empty")
	}

	in := reader{rest: data[1:]}
	message := in.message(data[0])
	if in.err != nil {
		return nil, fmt.Errorf("a message of type %q %w", data[0], in.err)
	}
	return message, nil
}

func (r *reader) message(tag byte) Message {
	switch tag {
	case 'B':
		return r.begin()
	case 'C':
		return r.commit()
	case 'R':
		return r.relation()
	case 'I':
		return r.insert()
	case 'U':
		return r.update()
	case 'D':
		return r.delete()
	case 'T':
		return r.truncate()
	case 'M':
		return r.logicalMessage()
	case 'O', 'Y':
		return &Skipped{}
	default:
		r.fail(errUnknown)
		return nil
	}
}

func (r *reader) begin() *Begin {
	var begin Begin
	begin.CommitLSN = r.uint64()
	begin.CommitTime = time.UnixMicro(epochMicros + int64(r.uint64()))
	begin.XID = r.uint32()
	return &begin
}

func (r *reader) commit() *Commit {
	r.skip(1 + 8) // flags, and the position that Begin had
	commit := &Commit{EndLSN: r.uint64()}
	r.skip(8) // the time that Begin had
	return commit
}

func (r *reader) relation() *Relation {
	var relation Relation
	relation.ID = r.uint32()
	relation.Schema = r.string()
	relation.Name = r.string()
	r.skip(1) // the kind of replica identity

	relation.Columns = make([]Column, r.count(uint32(r.uint16())))
	for i := range relation.Columns {
		flags := r.byte()
		relation.Columns[i] = Column{Name: r.string(), InIdentity: flags&1 != 0}
		r.skip(4 + 4) // the type and its modifier
	}
	return &relation
}

func (r *reader) insert() *Insert {
	var insert Insert
	insert.RelationID = r.uint32()
	if r.byte() != newRow {
		r.fail(errNoTuple)
	}
	insert.New = r.tuple()
	return &insert
}

func (r *reader) update() *Update {
	var update Update
	update.RelationID = r.uint32()

	next := r.byte()
	if next == oldRow || next == oldIdentity {
		update.Old = r.tuple()
		next = r.byte()
	}
	if next != newRow {
		r.fail(errNoTuple)
	}
	update.New = r.tuple()
	return &update
}

func (r *reader) delete() *Delete {
	var deleted Delete
	deleted.RelationID = r.uint32()

	next := r.byte()
	if next != oldRow && next != oldIdentity {
		r.fail(errNoTuple)
	}
	deleted.Old = r.tuple()
	return &deleted
}

func (r *reader) truncate() *Truncate {
	tables := r.count(r.uint32())
	r.skip(1) // CASCADE and RESTART IDENTITY

	ids := make([]uint32, tables)
	for i := range ids {
		ids[i] = r.uint32()
	}
	return &Truncate{RelationIDs: ids}
}

func (r *reader) logicalMessage() *LogicalMessage {
	var message LogicalMessage
	message.Transactional = r.byte() == 1
	r.skip(8) // its position
	message.Prefix = r.string()
	message.Content = r.bytes(r.uint32())
	return &message
}

// tuple never returns nil, even for a table with no columns.
func (r *reader) tuple() Tuple {
	tuple := make(Tuple, r.count(uint32(r.uint16())))
	for i := range tuple {
		value := &tuple[i]
		value.Kind = Kind(r.byte())
		if value.Kind == Text || value.Kind == Binary {
			value.Data = r.bytes(r.uint32())
		}
	}
	return tuple
}
