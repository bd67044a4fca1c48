package inspect

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/answers"
	"github.com/stokercache/stoker/pkg/events"
)

const (
	// searchTimeout bounds the search of Kafka for a key's last invalidation, and then that for its receipts.
	searchTimeout = 10 * time.Second
	// askTimeout bounds the wait for the capturing process's answer, and then for a sign of life from Kafka.
	askTimeout = 2 * time.Second
	// clockSkew is how far before a message its receipts are looked for, since other machines' clocks date them.
	clockSkew = time.Minute
)

// Trail is one invalidation's way through the tiers. Each time is by the clock of
// the machine concerned, and is left out if it is not known.
type Trail struct {
	Kind   events.Kind `json:"kind"`
	Reason string      `json:"reason,omitempty"`
	// Table is the one whose change was the cause, and Rule says what the family's rule for it does.
	Table string `json:"table,omitempty"`
	Rule  string `json:"rule,omitempty"`
	// Committed is of the first commit that the message covers.
	Committed time.Time `json:"committed,omitzero"`
	// Captured is known only on the direct route, and only to the process that captured the change.
	Captured time.Time `json:"captured,omitzero"`
	// Kafka is the zero time if Kafka does not have the message.
	Kafka time.Time `json:"kafka"`
	Redis time.Time `json:"redis,omitzero"` // and the message to every L1
	CDN   time.Time `json:"cdn,omitzero"`

	number int // of the rule, from 1

	// These are set for a message that was found in Kafka.
	partition int
	offset    int64
	direct    bool
}

// nameRule sets Rule, unless the family has had other rules since.
func (t *Trail) nameRule(f *family.Family) {
	if t.number < 1 || t.number > len(f.Rules) {
		return
	}
	if rule := f.Rules[t.number-1]; rule.Table.String() == t.Table {
		t.Rule = f.Describe(rule)
	}
}

// findTrail returns that of a key's last invalidation, or nil. With an error, it returns the newest that it did find.
func (in *Inspector) findTrail(ctx context.Context, question invalidation.Question) (*Trail, error) {
	var (
		remembered *Trail
		askErr     error
	)
	if in.route() == config.Direct {
		remembered, askErr = in.askCapture(ctx, question)
	}
	if in.bus == nil {
		return remembered, askErr
	}

	// Kafka has a longer memory, and the messages of other producers.
	written, err := in.searchKafka(ctx, question)
	if remembered != nil && (written == nil || written.direct || written.Kafka.Before(remembered.Captured)) {
		return remembered, err
	}
	if written != nil {
		err = errors.Join(err, in.addReceipts(ctx, written))
	}
	return written, errors.Join(askErr, err)
}

func (in *Inspector) askCapture(ctx context.Context, question invalidation.Question) (*Trail, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	trace, err := answers.Ask(ctx, in.db.Conn, question)
	if err != nil {
		return nil, fmt.Errorf("the invalidator that captures has not answered: %w", err)
	}
	if trace == nil {
		return nil, nil
	}
	return &Trail{
		Kind:      trace.Kind,
		Reason:    trace.Reason,
		Table:     trace.Table,
		number:    trace.Rule,
		Committed: trace.Committed,
		Captured:  trace.Captured,
		Kafka:     trace.Journaled,
		Redis:     trace.Cleared,
		CDN:       trace.Purged,
	}, nil
}

// searchKafka searches every partition from its end for the newest message that clears the key.
// With an error, it returns the newest that it did find.
func (in *Inspector) searchKafka(ctx context.Context, question invalidation.Question) (*Trail, error) {
	if err := in.bus.PingWithin(ctx, askTimeout); err != nil {
		return nil, err
	}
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
			trail := trailOf(record, partition, question)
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

// trailOf returns the beginning of a record's trail if it clears the key, alone or with its group or family; or nil.
func trailOf(record kafka.Record, partition int, question invalidation.Question) *Trail {
	// Most records are passed over without being decoded.
	if !bytes.Contains(record.Value, []byte(question.Family)) {
		return nil
	}
	message, _ := events.DecodeInvalidation(record.Value)
	flushesFamily := message.Kind == events.KindFlush && message.Family == question.Family
	if !flushesFamily && !slices.Contains(message.Keys, question.Key) && !slices.Contains(message.Keys, question.Group) {
		return nil
	}

	trail := &Trail{Kind: message.Kind, Reason: message.Reason, Kafka: record.Time, partition: partition, offset: record.Offset}
	trail.direct = message.Direct
	trail.Table = message.Table
	trail.number = message.Rule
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
			if message.Direct == t.direct && receipt.Partition == t.partition && receipt.Next > t.offset {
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
