// Package events has the messages that Stoker writes to Kafka, and their JSON codec.
// The files in the repository's schemas folder describe the same formats.
//
// There is one type for each topic:
//
//   - [Invalidation], on cache-invalidations, asks for keys or a family to be cleared.
//   - [Receipts], on cache-receipts, says when a tier of the cache has done so.
//   - [Admin], on cache-admin, says what has happened to a shard.
//
// Each has an Encode method and a Decode function, and both refuse a malformed message.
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

func checkVersion(version int) error {
	if version != Version {
		return fmt.Errorf("schema_version is %d, and this release reads %d", version, Version)
	}
	return nil
}

// message is a type whose check says what is wrong with a value, if anything is.
type message interface{ check() error }

func encode(m message) ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, fmt.Errorf("events: %w", err)
	}
	return json.Marshal(m)
}

// decode returns the zero message with any error.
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
