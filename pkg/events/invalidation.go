package events

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// Kind says what an invalidation asks for.
type Kind string

// The kinds of message on topic cache-invalidations.
const (
	// KindKeys clears the listed keys.
	KindKeys Kind = "keys"
	// KindFlush clears every key of a family.
	KindFlush Kind = "flush"
	// KindMarker is a barrier. It goes to every partition, behind the messages of all commits up to
	// its LSN. A consumer that has dealt with it in every partition has dealt with all those commits.
	KindMarker Kind = "marker"
)

// Invalidation is a message on topic cache-invalidations.
type Invalidation struct {
	SchemaVersion int  `json:"schema_version"`
	Kind          Kind `json:"kind"`
	// Direct says that the process which wrote the message also applies it, so that Stoker's own consumers pass over it.
	// Other producers must leave it false.
	Direct bool `json:"direct,omitempty"`
	// Cleared says that the shards have had the message, and that it is only for the second clears and the CDN.
	// Other producers must leave it false.
	Cleared bool `json:"cleared,omitempty"`
	// LSN is the WAL position of the last commit that the message covers.
	LSN uint64 `json:"lsn,string,omitempty"`
	// CommitTime is when the first such commit was made, in milliseconds since
	// 1970 by Postgres's clock.
	CommitTime int64 `json:"commit_time,omitempty"`

	// Family is set for KindKeys and KindFlush, and Keys for KindKeys. A name
	// that begins with "stoker#group:" stands for all the keys of a group.
	Family string   `json:"family,omitempty"`
	Keys   []string `json:"keys,omitempty"`
	// Table is the table whose change is behind the message, as schema.name, and Rule the
	// number of the family's rule for it, from 1. Both are left out if there is no such change.
	Table string `json:"table,omitempty"`
	Rule  int    `json:"rule,omitempty"`
	// Pattern lets a flush find the keys of a family that has been changed or removed.
	Pattern string `json:"pattern,omitempty"`
	// Types has the types of the pattern's parts, separated by commas. With it, a flush spares keys
	// that only look like the family's.
	Types string `json:"types,omitempty"`
	// Reason says why a family is flushed.
	Reason string `json:"reason,omitempty"`

	// Incarnation names the history of Postgres in which a barrier's LSN counts.
	Incarnation string `json:"incarnation,omitempty"`
	// Partitions is the number of partitions that a barrier was sent to.
	Partitions int `json:"partitions,omitempty"`
}

// Encode returns m as JSON, or an error if DecodeInvalidation would refuse it.
func (m Invalidation) Encode() ([]byte, error) { return encode(m) }

// DecodeInvalidation reads a message. Its error says what is wrong with a malformed one.
func DecodeInvalidation(data []byte) (Invalidation, error) { return decode[Invalidation](data) }

func (m Invalidation) check() error {
	if err := checkVersion(m.SchemaVersion); err != nil {
		return err
	}
	switch m.Kind {
	case KindKeys:
		if m.Family == "" || len(m.Keys) == 0 {
			return errors.New("a keys message needs a family and at least one key")
		}
		if slices.ContainsFunc(m.Keys, func(key string) bool { return key == "" || !utf8.ValidString(key) }) {
			return errors.New("each key must be UTF-8 text, and not empty")
		}
	case KindFlush:
		if m.Family == "" || m.Reason == "" {
			return errors.New("a flush needs a family and a reason")
		}
	case KindMarker:
		if m.LSN == 0 || m.CommitTime < 1 || m.Incarnation == "" || m.Partitions < 1 || m.Partitions > 1024 {
			return errors.New("a marker needs an lsn, a commit_time, an incarnation and 1 to 1024 partitions")
		}
	default:
		return fmt.Errorf("kind %q is not one of %s, %s, %s", m.Kind, KindKeys, KindFlush, KindMarker)
	}
	return nil
}
