package capture

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/change"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/format/debezium"
	"github.com/stokercache/stoker/internal/service/capture/pipeline"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// lineageTTL bounds how long a partition that was attached elsewhere keeps its old parent here.
const lineageTTL = time.Second

// envelopes gives Debezium's events to the collector. It serves one goroutine at a time.
type envelopes struct {
	db        *control.DB
	collector *pipeline.Collector
	changes   prometheus.Counter

	lineages      map[family.Table][]family.Table
	lineagesSince time.Time
}

// cursor is what is remembered of a Kafka partition from one event to the next.
type cursor struct {
	place       kafka.Place
	afterDelete bool
}

// take handles the next event of a partition. The zero Event stands for a record that could not be read.
func (e *envelopes) take(ctx context.Context, position *cursor, event debezium.Event) error {
	afterDelete := position.afterDelete
	position.afterDelete = event.Op == debezium.Delete

	switch event.Op {
	case "":
		e.flushAll(invalidation.ReasonUnreadable)
		return nil
	case debezium.Other:
		return nil
	case debezium.Message:
		return e.message(ctx, event)
	case debezium.Tombstone:
		if afterDelete {
			return nil // the delete has said it all
		}
		return e.tombstone(ctx, position.place.Topic, event)
	default:
		return e.tableChange(ctx, event)
	}
}

func (e *envelopes) begin(event debezium.Event) {
	e.collector.Begin(&change.Transaction{XID: event.XID, LSN: event.LSN, Time: event.Time})
}

// message takes a logical message, which is a note if it has the deployment's prefix.
func (e *envelopes) message(ctx context.Context, event debezium.Event) error {
	e.begin(event)
	if event.Prefix != e.db.Name.Postgres() || event.LSN == 0 {
		return nil
	}

	err := e.collector.Note(ctx, event.Content)
	clear(e.lineages)
	if err != nil {
		return err
	}

	// No event tells of a commit, so the barrier follows at once. The position comes with the end of the fetch.
	e.collector.Commit(0)
	return nil
}

// tableChange gives a changed row, or a truncate, to each rule of its table.
func (e *envelopes) tableChange(ctx context.Context, event debezium.Event) error {
	e.begin(event)
	lineage, err := e.lineage(ctx, event)
	e.changes.Inc()
	if err != nil {
		return err
	}

	for _, target := range change.Targets(e.collector.State().Config.Families, lineage) {
		if event.Op == debezium.Truncate {
			e.collector.Flush(target, invalidation.ReasonTruncate)
			continue
		}
		if event.EndsSnapshot { // the snapshot may be covering a gap, in which rows may have been deleted
			e.collector.Flush(target, invalidation.ReasonSnapshot)
		}
		if err := e.row(ctx, target, event); err != nil {
			return err
		}
	}
	return nil
}

// row gives a rule the new version of a row, and the old one if the rule's columns differ there.
func (e *envelopes) row(ctx context.Context, target change.Target, event debezium.Event) error {
	after := envelopeCells(target.Rule, event.After, event.Before)
	before := envelopeCells(target.Rule, event.Before, nil)

	if event.After != nil {
		if err := e.collector.Row(ctx, target, after); err != nil {
			return err
		}
	}

	sameKey := event.After != nil && slices.Equal(before, after)
	if event.Before == nil || sameKey {
		return nil
	}
	return e.collector.Row(ctx, target, before)
}

// envelopeCells returns a rule's columns from row, or from fallback where row lacks them. Either may be nil.
// Debezium makes up the columns outside the replica identity. They are taken as they are, since the
// sender's check of the tables' shapes flushes a family that needs such a column.
func envelopeCells(rule *family.Rule, row, fallback *debezium.Row) []change.Cell {
	cells := make([]change.Cell, len(rule.Columns))
	for i, name := range rule.Columns {
		cell := &cells[i]
		if row != nil {
			cell.Text, cell.Null, cell.Known = row.Text(name, rule.Types[i])
		}
		if fallback != nil && !cell.Known {
			cell.Text, cell.Null, cell.Known = fallback.Text(name, rule.Types[i])
		}
	}
	return cells
}

// lineage returns the event's table and those that it is a partition of.
func (e *envelopes) lineage(ctx context.Context, event debezium.Event) ([]family.Table, error) {
	if time.Since(e.lineagesSince) > lineageTTL {
		e.lineages = map[family.Table][]family.Table{}
		e.lineagesSince = time.Now()
	}
	if lineage, known := e.lineages[event.Table]; known {
		return lineage, nil
	}

	// The transaction may have created this partition itself.
	if event.XID != 0 {
		if err := e.collector.AwaitVisible(ctx); err != nil {
			return nil, err
		}
	}
	lineage, err := publication.Lineage(ctx, e.db.Conn, 0, event.Table)
	if err != nil {
		return nil, err
	}
	if len(lineage) == 0 {
		e.collector.Unmatched()
	}

	lineage = append(lineage, event.Table)
	e.lineages[event.Table] = lineage
	return lineage, nil
}

// tombstone takes one that follows no delete, as in a compacted topic. Only the topic's name tells its table.
func (e *envelopes) tombstone(ctx context.Context, topic string, event debezium.Event) error {
	table, named := tableOfTopic(topic, e.collector.State().Config.Debezium.TopicPrefix)
	if !named {
		e.flushAll(invalidation.ReasonUnknownKey)
		return nil
	}
	event.Table = table
	event.Time = time.Now()
	return e.tableChange(ctx, event)
}

// tableOfTopic reads a name of the form PREFIX.SCHEMA.TABLE.
func tableOfTopic(topic, prefix string) (table family.Table, named bool) {
	rest, prefixed := strings.CutPrefix(topic, prefix+".")
	schema, name, qualified := strings.Cut(rest, ".")
	if !prefixed || !qualified {
		return family.Table{}, false
	}
	return family.Table{Schema: schema, Name: name}, true
}

// flushAll stands in for something that could have been a change to any family.
func (e *envelopes) flushAll(reason invalidation.Reason) {
	e.collector.Begin(&change.Transaction{Time: time.Now()})
	e.collector.FlushAll(reason)
}
