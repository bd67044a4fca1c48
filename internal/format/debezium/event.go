// Package debezium reads the JSON that Debezium's Postgres connector writes. It does no I/O.
package debezium

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
)

// Op is what an event says has happened.
type Op string

// The operations. Debezium has no letter for the last two.
const (
	Create    Op = "c"
	Update    Op = "u"
	Delete    Op = "d"
	Read      Op = "r" // a row of a snapshot
	Truncate  Op = "t"
	Message   Op = "m"
	Tombstone Op = "tombstone"
	Other     Op = "other" // a heartbeat, or the start or end of a transaction
)

// Event is one record of a topic.
type Event struct {
	Op    Op
	Table family.Table
	// Before and After are nil where the event has none. A tombstone has its key as Before.
	Before, After *Row
	XID           uint32 // 0 if it is not known
	LSN           uint64
	Time          time.Time
	// EndsSnapshot is set on a table's last row in a snapshot.
	EndsSnapshot bool

	Prefix  string // of a Message
	Content []byte
}

// schema is a Kafka Connect schema.
type schema struct {
	Type       string            `json:"type"`
	Name       string            `json:"name"`
	Field      string            `json:"field"`
	Fields     []schema          `json:"fields"`
	Parameters map[string]string `json:"parameters"`
}

// field returns nil if s is nil or has no such field.
func (s *schema) field(name string) *schema {
	for i := 0; s != nil && i < len(s.Fields); i++ {
		if s.Fields[i].Field == name {
			return &s.Fields[i]
		}
	}
	return nil
}

type object map[string]json.RawMessage

type envelope struct {
	Op     Op     `json:"op"`
	Before object `json:"before"`
	After  object `json:"after"`
	Source *struct {
		Schema   string          `json:"schema"`
		Table    string          `json:"table"`
		TxID     uint64          `json:"txId"`
		LSN      uint64          `json:"lsn"`
		Millis   int64           `json:"ts_ms"`
		Snapshot json.RawMessage `json:"snapshot"`
	} `json:"source"`
	Message struct {
		Prefix  string `json:"prefix"`
		Content []byte `json:"content"`
	} `json:"message"`
}

var errFlat = errors.New("it is not a Debezium envelope: use the JSON converter, and no transform that flattens records, which loses the old row and the transaction")

// unwrap takes off the schema that JsonConverter may put round a value. The payload is nil for a null.
func unwrap(data []byte) (_ *schema, payload []byte, fields object, err error) {
	if len(data) == 0 {
		return nil, nil, nil, nil
	}
	if err := json.Unmarshal(data, &fields); err != nil {
		return nil, nil, nil, errFlat
	}
	var s *schema
	// A table may have columns of these names, but its "schema" is hardly a struct's.
	if len(fields) == 2 && fields["payload"] != nil && json.Unmarshal(fields["schema"], &s) == nil && (s == nil || s.Type == "struct") {
		data, fields = fields["payload"], nil
		if err := json.Unmarshal(data, &fields); err != nil {
			return nil, nil, nil, errFlat
		}
	} else {
		s = nil
	}
	if fields == nil {
		data = nil
	}
	return s, data, fields, nil
}

// Decode reads a record, with or without schemas. Its error says what is wrong with it.
func Decode(key, value []byte) (Event, error) {
	s, payload, fields, err := unwrap(value)
	switch {
	case err != nil:
		return Event{}, err
	case payload == nil:
		keySchema, _, keyFields, _ := unwrap(key) // a key that cannot be read has no columns
		return Event{Op: Tombstone, Before: &Row{keyFields, keySchema}}, nil
	case len(fields) == 1 && fields["ts_ms"] != nil, fields["status"] != nil && fields["event_count"] != nil && fields["data_collections"] != nil:
		return Event{Op: Other}, nil
	}
	var in envelope
	if json.Unmarshal(payload, &in) != nil || in.Source == nil || in.Source.Millis == 0 {
		return Event{}, errFlat
	}
	e := Event{
		Op: in.Op, Table: family.Table{Schema: in.Source.Schema, Name: in.Source.Table},
		XID: uint32(in.Source.TxID), LSN: in.Source.LSN, Time: time.UnixMilli(in.Source.Millis), Prefix: in.Message.Prefix, Content: in.Message.Content,
	}
	if in.Before != nil {
		e.Before = &Row{in.Before, s.field("before")}
	}
	if in.After != nil {
		e.After = &Row{in.After, s.field("after")}
	}
	switch in.Op {
	case Read:
		// The transaction is the snapshot's own, which may stay open for hours.
		e.XID, e.EndsSnapshot = 0, strings.HasPrefix(string(in.Source.Snapshot), `"last`)
	case Create, Update, Delete, Truncate, Message:
	default:
		return Event{}, fmt.Errorf("its op is %.20q, which this release does not know", in.Op)
	}
	if in.Op != Message && e.Table.Name == "" || in.Op == Delete && e.Before == nil || (in.Op == Create || in.Op == Update || in.Op == Read) && e.After == nil {
		return Event{}, fmt.Errorf("it has op %s, but no table or no row", in.Op)
	}
	return e, nil
}
