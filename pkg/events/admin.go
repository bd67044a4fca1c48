package events

import (
	"errors"
	"fmt"
	"unicode/utf8"
)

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
	isShortForm := e.SchemaVersion == 0 && e.ID == "" && e.Epoch == 0
	if !isShortForm {
		if err := checkVersion(e.SchemaVersion); err != nil {
			return err
		}
	}

	switch {
	case e.Type != ShardAdded && e.Type != ShardRemoved && e.Type != WarmupRequested && e.Type != EvictionAlert:
		return fmt.Errorf("event_type %q is not one of %s, %s, %s, %s", e.Type, ShardAdded, ShardRemoved, WarmupRequested, EvictionAlert)
	case !isName(e.ShardID):
		return errors.New("shard_id must have 1 to 128 characters, none of them a control character")
	case e.Timestamp < 1:
		return errors.New("timestamp must be a time in milliseconds since 1970")
	case !isShortForm && (!isName(e.ID) || e.Epoch < 1):
		return errors.New("an event with a schema_version needs an id of 1 to 128 characters and an epoch of 1 or more")
	}
	return nil
}

// isName reports whether text has 1 to 128 characters, none of them a control character.
func isName(text string) bool {
	for _, char := range text {
		if char < ' ' {
			return false
		}
	}
	return text != "" && utf8.RuneCountInString(text) <= 128
}
