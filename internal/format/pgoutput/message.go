// Package pgoutput decodes version 1 of the protocol in which Postgres streams committed changes.
//
// A transaction is a Begin, its changes and logical messages, and a Commit. A Relation comes before
// the first change to its table, and again when the table has been altered. message.go has these
// types, with the fields that capture needs, and parse.go reads them.
package pgoutput

import "time"

// Message is a pointer to Begin, Commit, Relation, Insert, Update, Delete, Truncate, LogicalMessage or Skipped.
type Message interface{ isMessage() }

// Begin opens a transaction, which has committed already.
type Begin struct {
	CommitLSN  uint64
	CommitTime time.Time
	XID        uint32
}

// Commit closes a transaction.
type Commit struct {
	EndLSN uint64 // the position just after the transaction
}

// Relation describes a table as it was when the changes that follow were made.
type Relation struct {
	ID           uint32 // the table's oid
	Schema, Name string
	Columns      []Column
}

// Column is a column of a Relation.
type Column struct {
	Name       string
	InIdentity bool // it is part of the replica identity, so that its old value is sent
}

// Insert is a new row.
type Insert struct {
	RelationID uint32
	New        Tuple
}

// Update is a changed row. Old is nil if Postgres did not send it, because the replica identity stayed the same.
type Update struct {
	RelationID uint32
	Old, New   Tuple
}

// Delete is a row that has gone. Columns outside the replica identity are null in Old.
type Delete struct {
	RelationID uint32
	Old        Tuple
}

// Truncate names the tables that one statement has emptied.
type Truncate struct {
	RelationIDs []uint32
}

// LogicalMessage is what pg_logical_emit_message wrote.
type LogicalMessage struct {
	Transactional bool
	Prefix        string
	Content       []byte // a part of Parse's input
}

// Skipped stands for a message that describes an origin or a type. Its content is not read.
type Skipped struct{}

// Tuple is one version of a row, with a value for each column of its Relation.
type Tuple []Value

// Value is one column of a Tuple.
type Value struct {
	Kind Kind
	Data []byte // for Text and Binary: a part of Parse's input
}

// Kind says how a value was sent.
type Kind byte

// The kinds of value.
const (
	Null      Kind = 'n'
	Unchanged Kind = 'u' // a large value that the update left alone, and that is not sent
	Text      Kind = 't'
	Binary    Kind = 'b'
)

func (*Begin) isMessage()          {}
func (*Commit) isMessage()         {}
func (*Relation) isMessage()       {}
func (*Insert) isMessage()         {}
func (*Update) isMessage()         {}
func (*Delete) isMessage()         {}
func (*Truncate) isMessage()       {}
func (*LogicalMessage) isMessage() {}
func (*Skipped) isMessage()        {}
