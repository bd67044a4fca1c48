package events

import (
	"errors"
)

// Tier is a level of the cache that is cleared by a consumer of its own.
type Tier string

// The tiers. A shard tells every L1 in the same step as it is cleared.
const (
	TierRedis Tier = "redis"
	TierCDN   Tier = "cdn"
)

// Receipts is a message on topic cache-receipts.
type Receipts struct {
	SchemaVersion int       `json:"schema_version"`
	Tier          Tier      `json:"tier"`
	Receipts      []Receipt `json:"receipts"`
	// Direct says that the receipts are for the invalidations that have Direct set. Otherwise they are for the others.
	Direct bool `json:"direct,omitempty"`
}

// Receipt says that the messages before Next, in a partition of cache-invalidations,
// had been applied at Time, in milliseconds since 1970.
type Receipt struct {
	Partition int   `json:"partition"`
	Next      int64 `json:"next"`
	Time      int64 `json:"time"`
}

// Encode returns m as JSON, or an error if DecodeReceipts would refuse it.
func (m Receipts) Encode() ([]byte, error) { return encode(m) }

// DecodeReceipts reads a message.
func DecodeReceipts(data []byte) (Receipts, error) { return decode[Receipts](data) }

func (m Receipts) check() error {
	if m.Tier == "" || len(m.Receipts) == 0 {
		return errors.New("receipts need a tier, and at least one receipt")
	}
	return checkVersion(m.SchemaVersion)
}
