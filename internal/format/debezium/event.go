// Package debezium reads the JSON that Debezium's Postgres connector writes. It does no I/O.
//
// event.go, to read first, turns a Kafka record into an Event. schema.go takes off the schema that may
// come with it, and value.go spells a column's value as Postgres would.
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

// envelope is the value of a record that tells of a change or a logical message.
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

var errFlat = errors.New("it is not a Debezium envelope: use the JSON converter, " +
	"and no transform that flattens records, which loses the old row and the transaction")

// Decode reads a record, with or without schemas. Its error says what is wrong with it.
func Decode(key, value []byte) (Event, error) {
	content, err := unwrap(value)
	if err != nil {
		return Event{}, err
	}
	if content.fields == nil {
		keyContent, _ := unwrap(key) // a key that cannot be read has no columns
		return Event{Op: Tombstone, Before: &Row{columns: keyContent.fields, schema: keyContent.schema}}, nil
	}
	if content.fields.isHeartbeat() || content.fields.isTransactionBoundary() {
		return Event{Op: Other}, nil
	}

	var in envelope
	if err := json.Unmarshal(content.text, &in); err != nil {
		return Event{}, errFlat
	}
	if in.Source == nil || in.Source.Millis == 0 {
		return Event{}, errFlat
	}
	if err := in.check(); err != nil {
		return Event{}, err
	}
	return in.event(content.schema), nil
}

// isHeartbeat reports whether o is one of Debezium's own heartbeats.
func (o object) isHeartbeat() bool { return len(o) == 1 && o["ts_ms"] != nil }

func (o object) isTransactionBoundary() bool {
	return o["status"] != nil && o["event_count"] != nil && o["data_collections"] != nil
}

// check wants a known operation, with the table and the row that it needs.
func (e *envelope) check() error {
	hasTable := e.Source.Table != ""
	var complete bool
	switch e.Op {
	case Create, Update, Read:
		complete = hasTable && e.After != nil
	case Delete:
		complete = hasTable && e.Before != nil
	case Truncate:
		complete = hasTable
	case Message:
		complete = true
	default:
		return fmt.Errorf("its op is %.20q, which this release does not know", e.Op)
	}

	if !complete {
		return fmt.Errorf("it has op %s, but no table or no row", e.Op)
	}
	return nil
}

// event converts an envelope. described is its schema, or nil.
func (e *envelope) event(described *schema) Event {
	event := Event{
		Op:      e.Op,
		Table:   family.Table{Schema: e.Source.Schema, Name: e.Source.Table},
		XID:     uint32(e.Source.TxID),
		LSN:     e.Source.LSN,
		Time:    time.UnixMilli(e.Source.Millis),
		Prefix:  e.Message.Prefix,
		Content: e.Message.Content,
	}
	if e.Before != nil {
		event.Before = &Row{columns: e.Before, schema: described.field("before")}
	}
	if e.After != nil {
		event.After = &Row{columns: e.After, schema: described.field("after")}
	}

	if e.Op == Read {
		// The transaction is the snapshot's own, which may stay open for hours, so nobody should wait for it.
		event.XID = 0
		event.EndsSnapshot = strings.HasPrefix(string(e.Source.Snapshot), `"last`)
	}
	return event
}
