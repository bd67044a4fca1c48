package controller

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

// searchTimeout bounds the search of Kafka for a key's last invalidation.
const searchTimeout = 10 * time.Second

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

// Explain looks at a key in Redis, in Postgres and in Kafka.
func (c *Controller) Explain(ctx context.Context, key string) (e Explanation, err error) {
	if e.Location, err = c.Locate(ctx, key); err != nil {
		return e, err
	}
	f, _, err := c.states.Current().Config.Families.Resolve(e.Key)
	if err != nil {
		return e, move.Refuse("%.100q belongs to no family, so it is a plain key of the proxy, on shard %s, and has no invalidations", e.Key, e.Shard)
	}
	findings, err := c.auditor.Check(ctx, []string{e.Key})
	if err != nil {
		return e, err
	}
	found := findings[0]
	e.Verdict, e.TTLSeconds, e.Cached, e.Postgres = found.Verdict, found.Cached.TTL.Seconds(), excerpt(found.Cached), excerpt(found.Postgres)
	e.Tags, e.URLs, _ = f.Purges(e.Key) // it has been resolved

	search, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	e.Last, err = c.lastInvalidation(search, e.Family, e.Key)
	if e.Last != nil {
		receipts, cancel := context.WithTimeout(ctx, searchTimeout)
		defer cancel()
		err = errors.Join(err, c.addReceipts(receipts, e.Last))
		if f.CDN == nil {
			e.Last.CDN = time.Time{}
		}
	}
	if err != nil {
		e.Incomplete = err.Error()
	}
	return e, nil
}

func (c *Controller) lastInvalidation(ctx context.Context, family, key string) (last *Trail, _ error) {
	partitions, err := c.bus.Partitions(ctx, kafka.Invalidations)
	for p := 0; p < partitions; p++ {
		// Each partition has its share of the time.
		deadline, _ := ctx.Deadline()
		share, cancel := context.WithTimeout(ctx, time.Until(deadline)/time.Duration(partitions-p))
		err = errors.Join(err, c.bus.Backward(share, kafka.Invalidations, p, func(r kafka.Record) bool {
			if last != nil && r.Time.Before(last.Kafka) {
				return false
			}
			if !bytes.Contains(r.Value, []byte(family)) {
				return true
			}
			m, _ := events.DecodeInvalidation(r.Value)
			if !slices.Contains(m.Keys, key) && (m.Kind != events.KindFlush || m.Family != family) {
				return true
			}
			if last = (&Trail{Kind: m.Kind, Reason: m.Reason, Kafka: r.Time, partition: p, offset: r.Offset}); m.CommitTime > 0 {
				last.Committed = time.UnixMilli(m.CommitTime)
			}
			return false
		}))
		cancel()
	}
	return last, err
}

// addReceipts finds each tier's first receipt that covers the message.
func (c *Controller) addReceipts(ctx context.Context, t *Trail) error {
	const skew = time.Minute
	return c.bus.Backward(ctx, kafka.Receipts, 0, func(r kafka.Record) bool {
		m, _ := events.DecodeReceipts(r.Value)
		at := map[events.Tier]*time.Time{events.TierRedis: &t.Redis, events.TierCDN: &t.CDN}[m.Tier]
		for _, receipt := range slices.Backward(m.Receipts) {
			if at != nil && receipt.Partition == t.partition && receipt.Next > t.offset {
				*at = time.UnixMilli(receipt.Time)
			}
		}
		return r.Time.After(t.Kafka.Add(-skew))
	})
}
