// Package events holds the messages that Stoker writes to Kafka, and their JSON
// codec. The files in the repository's schemas folder describe the same formats.
//
// Decoders ignore unknown fields, so a later release may add some.
package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
)

// Version is the schema version of the messages that this package writes.
const Version = 1

// AdminType says what happened to a shard.
type AdminType string

// The types of event on topic cache-admin.
const (
	ShardAdded      AdminType = "shard_added"
	ShardRemoved    AdminType = "shard_removed"
	WarmupRequested AdminType = "warmup_requested"
	EvictionAlert   AdminType = "eviction_alert"
)

// AlertReason says what began an EvictionAlert.
type AlertReason string

// The reasons for an EvictionAlert.
const (
	Memory70 AlertReason = "memory_70" // the shard has reached 70% of its maxmemory
	Memory85 AlertReason = "memory_85"
	Evicting AlertReason = "evicting"
)

// Admin is an event on topic cache-admin. Another producer
// may leave out ID, SchemaVersion and Epoch, all three together.
type Admin struct {
	Type      AdminType `json:"event_type"`
	ShardID   string    `json:"shard_id"`
	Timestamp int64     `json:"timestamp"` // milliseconds since 1970

	ID            string `json:"id,omitempty"`
	SchemaVersion int    `json:"schema_version,omitempty"`
	Epoch         int64  `json:"epoch,omitempty"` // of the ring that the event belongs to

	// These are for an EvictionAlert. The sizes are in bytes.
	Reason     AlertReason `json:"reason,omitempty"`
	UsedMemory int64       `json:"used_memory,omitempty"`
	MaxMemory  int64       `json:"max_memory,omitempty"`
}

// Encode returns e as JSON, or an error if DecodeAdmin would refuse it.
func (e Admin) Encode() ([]byte, error) { return encode(e) }

// DecodeAdmin reads an event. Its error says what is wrong with a malformed one.
func DecodeAdmin(data []byte) (Admin, error) { return decode[Admin](data) }

func (e Admin) check() error {
	if err := checkVersion(e.SchemaVersion); err != nil && (e.SchemaVersion != 0 || e.ID != "" || e.Epoch != 0) {
		return err
	}
	switch {
	case e.Type != ShardAdded && e.Type != ShardRemoved && e.Type != WarmupRequested && e.Type != EvictionAlert:
		return fmt.Errorf("event_type %q is not one of %s, %s, %s, %s", e.Type, ShardAdded, ShardRemoved, WarmupRequested, EvictionAlert)
	case !isName(e.ShardID):
		return errors.New("shard_id must have 1 to 128 characters, none of them a control character")
	case e.Timestamp < 1:
		return errors.New("timestamp must be a time in milliseconds since 1970")
	case e.SchemaVersion != 0 && (!isName(e.ID) || e.Epoch < 1):
		return errors.New("an event with a schema_version needs an id of 1 to 128 characters and an epoch of 1 or more")
	}
	return nil
}

func isName(s string) bool {
	for _, r := range s {
		if r < ' ' {
			return false
		}
	}
	return s != "" && utf8.RuneCountInString(s) <= 128
}

func checkVersion(v int) error {
	if v != Version {
		return fmt.Errorf("schema_version is %d, and this release reads %d", v, Version)
	}
	return nil
}

type message interface{ check() error }

func encode(m message) ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, fmt.Errorf("events: %w", err)
	}
	return json.Marshal(m)
}

func decode[M message](data []byte) (M, error) {
	var m, zero M
	// encoding/json would quietly respell such bytes, and so name other keys.
	if !utf8.Valid(data) {
		return zero, errors.New("events: the message is not UTF-8")
	}
	if err := json.Unmarshal(data, &m); err != nil {
		return zero, fmt.Errorf("events: the message is not the expected JSON: %w", err)
	}
	if err := m.check(); err != nil {
		return zero, fmt.Errorf("events: %w", err)
	}
	return m, nil
}
