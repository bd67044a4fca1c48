package pgoutput

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pglogrepl"
)

const (
	id7     = "\x00\x00\x00\x07"
	lsn258  = "\x00\x00\x00\x00\x00\x00\x01\x02"
	lsn300  = "\x00\x00\x00\x00\x00\x00\x01\x2c"
	second1 = "\x00\x00\x00\x00\x00\x0f\x42\x40"
	int4    = "\x00\x00\x00\x17\xff\xff\xff\xff"
	rowA    = "\x00\x02" + "t\x00\x00\x00\x0242" + "n"
	rowB    = "\x00\x03" + "t\x00\x00\x00\x00" + "u" + "b\x00\x00\x00\x01\xff"
)

var (
	tupleA = Tuple{{Kind: Text, Data: []byte("42")}, {Kind: Null}}
	tupleB = Tuple{{Kind: Text, Data: []byte{}}, {Kind: Unchanged}, {Kind: Binary, Data: []byte{0xff}}}
)

var samples = []struct {
	data string
	want Message
}{
	{"B" + lsn258 + second1 + id7, &Begin{CommitLSN: 258, CommitTime: time.Unix(946_684_801, 0), XID: 7}},
	{"C\x00" + lsn258 + lsn300 + second1, &Commit{EndLSN: 300}},
	{
		"R" + id7 + "public\x00kv\x00d\x00\x02" + "\x01id\x00" + int4 + "\x00value\x00" + int4,
		&Relation{ID: 7, Schema: "public", Name: "kv", Columns: []Column{{Name: "id", InIdentity: true}, {Name: "value"}}},
	},
	{"I" + id7 + "N" + rowA, &Insert{RelationID: 7, New: tupleA}},
	{"U" + id7 + "N" + rowB, &Update{RelationID: 7, New: tupleB}},
	{"U" + id7 + "K" + rowA + "N" + rowB, &Update{RelationID: 7, Old: tupleA, New: tupleB}},
	{"U" + id7 + "O" + rowB + "N" + rowA, &Update{RelationID: 7, Old: tupleB, New: tupleA}},
	{"D" + id7 + "K" + rowA, &Delete{RelationID: 7, Old: tupleA}},
	{"D" + id7 + "O\x00\x00", &Delete{RelationID: 7, Old: Tuple{}}},
	{"T\x00\x00\x00\x02\x01" + id7 + "\x00\x00\x01\x00", &Truncate{RelationIDs: []uint32{7, 256}}},
	{"M\x01" + lsn258 + "p\x00\x00\x00\x00\x02{}", &LogicalMessage{Transactional: true, Prefix: "p", Content: []byte("{}")}},
	{"M\x00" + lsn258 + "\x00\x00\x00\x00\x00", &LogicalMessage{Content: []byte{}}},
	{"O" + lsn258 + "origin\x00", &Skipped{}},
	{"Y" + id7 + "public\x00mood\x00", &Skipped{}},
}

// reference returns what pglogrepl makes of a message, in this package's types.
func reference(data []byte) (Message, error) {
	parsed, err := pglogrepl.Parse(data)
	switch m := parsed.(type) {
	case *pglogrepl.BeginMessage:
		return &Begin{CommitLSN: uint64(m.FinalLSN), CommitTime: m.CommitTime, XID: m.Xid}, nil
	case *pglogrepl.CommitMessage:
		return &Commit{EndLSN: uint64(m.TransactionEndLSN)}, nil
	case *pglogrepl.RelationMessage:
		columns := []Column{}
		for _, column := range m.Columns {
			columns = append(columns, Column{Name: column.Name, InIdentity: column.Flags&1 != 0})
		}
		return &Relation{ID: m.RelationID, Schema: m.Namespace, Name: m.RelationName, Columns: columns}, nil
	case *pglogrepl.InsertMessage:
		return &Insert{RelationID: m.RelationID, New: referenceTuple(m.Tuple)}, nil
	case *pglogrepl.UpdateMessage:
		return &Update{RelationID: m.RelationID, Old: referenceTuple(m.OldTuple), New: referenceTuple(m.NewTuple)}, nil
	case *pglogrepl.DeleteMessage:
		return &Delete{RelationID: m.RelationID, Old: referenceTuple(m.OldTuple)}, nil
	case *pglogrepl.TruncateMessage:
		return &Truncate{RelationIDs: m.RelationIDs}, nil
	case *pglogrepl.LogicalDecodingMessage:
		return &LogicalMessage{Transactional: m.Transactional, Prefix: m.Prefix, Content: m.Content}, nil
	}
	return &Skipped{}, err
}

func referenceTuple(data *pglogrepl.TupleData) Tuple {
	if data == nil {
		return nil
	}
	tuple := Tuple{}
	for _, column := range data.Columns {
		tuple = append(tuple, Value{Kind: Kind(column.DataType), Data: column.Data})
	}
	return tuple
}

func TestParseAgreesWithPglogrepl(t *testing.T) {
	for _, sample := range samples {
		if got, err := Parse([]byte(sample.data)); err != nil || !reflect.DeepEqual(got, sample.want) {
			t.Errorf("%q gave %+v (%v), want %+v", sample.data, got, err, sample.want)
		}
		if got, err := reference([]byte(sample.data)); err != nil || !reflect.DeepEqual(got, sample.want) {
			t.Errorf("%q gave pglogrepl %+v (%v), want %+v", sample.data, got, err, sample.want)
		}
	}
}

func TestAMessageThatIsCutShortIsAnError(t *testing.T) {
	for _, sample := range samples {
		if _, skipped := sample.want.(*Skipped); skipped {
			continue
		}
		for length := range len(sample.data) {
			if got, err := Parse([]byte(sample.data)[:length]); err == nil {
				t.Errorf("%q gave %+v", sample.data[:length], got)
			}
		}
	}
}

func TestMalformedMessages(t *testing.T) {
	for data, want := range map[string]string{
		"S" + id7 + "\x01":                         "not part of protocol 1",
		"I" + id7 + "K" + rowA:                     "no row",
		"U" + id7 + "K" + rowA + "K" + rowA:        "no row",
		"D" + id7 + "N" + rowA:                     "no row",
		"T\xff\xff\xff\xff\x00" + id7:              "ends too early",
		"I" + id7 + "N\x00\x01t\xff\xff\xff\xff42": "ends too early",
	} {
		if _, err := Parse([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", data, err, want)
		}
	}
}

func TestARelationOutlivesItsInput(t *testing.T) {
	data := []byte(samples[2].data)
	got, err := Parse(data)
	clear(data)
	if err != nil || !reflect.DeepEqual(got, samples[2].want) {
		t.Errorf("got %+v (%v)", got, err)
	}
}

func TestARowTakesTwoAllocationsHoweverWide(t *testing.T) {
	data := []byte("I" + id7 + "N\x00\x64" + strings.Repeat("t\x00\x00\x00\x0242", 100))
	allocations := testing.AllocsPerRun(10, func() {
		if _, err := Parse(data); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 2 {
		t.Errorf("it took %v", allocations)
	}
}

// FuzzParse wants no panic, and pglogrepl's reading of whatever Parse accepts. What Parse refuses
// is kept from pglogrepl, which panics on short input and allocates whatever a length asks for.
func FuzzParse(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample.data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := Parse(slices.Clip(data))
		if err != nil {
			return
		}
		switch message := got.(type) {
		case *Skipped:
			return
		case *Begin: // pglogrepl counts in nanoseconds, which overflow far from the present
			message.CommitTime = time.Unix(0, message.CommitTime.UnixNano())
		}

		// pglogrepl's minimum lengths refuse an insert of no columns and a truncate of no tables.
		// Both decoders ignore bytes after a message's end, so some are added.
		want, err := reference(slices.Concat(data, make([]byte, 4)))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, and pglogrepl %+v (%v)", data, got, want, err)
		}
	})
}
