package inspect

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// searchTimeout bounds the search of Kafka for a key's last invalidation, and then that for its receipts.
	searchTimeout = 10 * time.Second
	// clockSkew is how far before a message its receipts are looked for, since other machines' clocks date them.
	clockSkew = time.Minute
)

// Explanation is all that is known of one key.
type Explanation struct {
	Location
	Verdict    audit.Verdict `json:"verdict"`
	TTLSeconds float64       `json:"ttl_seconds"`
	// Cached and Postgres are cut at 200 bytes, and nil if absent or not read.
	Cached   *string  `json:"cached"`
	Postgres *string  `json:"postgres"`
	Tags     []string `json:"cdn_tags,omitempty"`
	URLs     []string `json:"cdn_urls,omitempty"`
	// Last is nil if Kafka has no invalidation of the key, as far as it was searched.
	Last *Trail `json:"last_invalidation"`
	// Incomplete says why Kafka was not searched to its beginning.
	Incomplete string `json:"incomplete,omitempty"`
}

// Trail is one invalidation's way through the tiers. Each time is by the clock of
// the machine concerned, and is left out if it is not known.
type Trail struct {
	Kind   events.Kind `json:"kind"`
	Reason string      `json:"reason,omitempty"`
	// Committed is of the first commit that the message covers.
	Committed time.Time `json:"committed,omitzero"`
	Kafka     time.Time `json:"kafka"`
	Redis     time.Time `json:"redis,omitzero"` // and the message to every L1
	CDN       time.Time `json:"cdn,omitzero"`

	partition int
	offset    int64
}

// Explain looks at a key in Redis, in Postgres and in Kafka. A failure of Kafka makes it incomplete, and is no error.
func (in *Inspector) Explain(ctx context.Context, key string) (Explanation, error) {
	location, err := in.Locate(ctx, key)
	explanation := Explanation{Location: location}
	if err != nil {
		return explanation, err
	}
	owner, _, err := in.states.Current().Config.Families.Resolve(explanation.Key)
	if err != nil {
		return explanation, move.Refuse("%.100q belongs to no family, so it is a plain key of the proxy, on shard %s, "+
			"and has no invalidations", explanation.Key, explanation.Shard)
	}

	findings, err := in.auditor.Check(ctx, []string{explanation.Key})
	if err != nil {
		return explanation, err
	}
	found := findings[0]
	explanation.Verdict = found.Verdict
	explanation.TTLSeconds = found.Cached.TTL.Seconds()
	explanation.Cached = audit.Excerpt(found.Cached)
	explanation.Postgres = audit.Excerpt(found.Postgres)
	explanation.Tags, explanation.URLs, _ = owner.Purges(explanation.Key) // it fails only for a key that does not resolve

	explanation.Last, err = in.lastInvalidation(ctx, explanation.Family, explanation.Key)
	if explanation.Last != nil {
		err = errors.Join(err, in.addReceipts(ctx, explanation.Last))
		if owner.CDN == nil {
			explanation.Last.CDN = time.Time{} // the CDN's receipts cover whole batches, with keys that it has no page for
		}
	}
	if err != nil {
		explanation.Incomplete = err.Error()
	}
	return explanation, nil
}

// lastInvalidation searches every partition from its end for the newest message that clears the key.
// With an error, it returns the newest that it did find.
func (in *Inspector) lastInvalidation(ctx context.Context, familyName, key string) (*Trail, error) {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	deadline, _ := ctx.Deadline()

	var last *Trail
	partitions, err := in.bus.Partitions(ctx, kafka.Invalidations)
	for partition := range partitions {
		visit := func(record kafka.Record) (goOn bool) {
			if last != nil && record.Time.Before(last.Kafka) {
				return false
			}
			trail := trailOf(record, partition, familyName, key)
			if trail != nil {
				last = trail
			}
			return trail == nil
		}

		// Each partition has its part of the time that is left.
		limited, cancel := context.WithTimeout(ctx, time.Until(deadline)/time.Duration(partitions-partition))
		err = errors.Join(err, in.bus.Backward(limited, kafka.Invalidations, partition, visit))
		cancel()
	}
	return last, err
}

// trailOf returns the beginning of a record's trail if it clears the key, alone or with its family; or nil.
func trailOf(record kafka.Record, partition int, familyName, key string) *Trail {
	// Most records are passed over without being decoded.
	if !bytes.Contains(record.Value, []byte(familyName)) {
		return nil
	}
	message, _ := events.DecodeInvalidation(record.Value)
	flushesFamily := message.Kind == events.KindFlush && message.Family == familyName
	if !flushesFamily && !slices.Contains(message.Keys, key) {
		return nil
	}

	trail := &Trail{Kind: message.Kind, Reason: message.Reason, Kafka: record.Time, partition: partition, offset: record.Offset}
	if message.CommitTime > 0 {
		trail.Committed = time.UnixMilli(message.CommitTime)
	}
	return trail
}

// addReceipts finds each tier's first receipt that covers the message. It reads backwards, so each find replaces the last.
func (in *Inspector) addReceipts(ctx context.Context, t *Trail) error {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	return in.bus.Backward(ctx, kafka.Receipts, 0, func(record kafka.Record) (goOn bool) {
		message, _ := events.DecodeReceipts(record.Value)
		for _, receipt := range slices.Backward(message.Receipts) {
			if receipt.Partition == t.partition && receipt.Next > t.offset {
				t.reached(message.Tier, time.UnixMilli(receipt.Time))
			}
		}
		return record.Time.After(t.Kafka.Add(-clockSkew))
	})
}

func (t *Trail) reached(tier events.Tier, at time.Time) {
	switch tier {
	case events.TierRedis:
		t.Redis = at
	case events.TierCDN:
		t.CDN = at
	}
}
