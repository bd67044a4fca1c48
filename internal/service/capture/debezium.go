package capture

import (
	"context"
	"fmt"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// readDebezium captures from Debezium's topics. It returns nil at once if another process has the capturer's role.
func (c *Capture) readDebezium(ctx context.Context, state *deployment.State) error {
	db := c.parts.DB
	taken, err := db.TakeRole(ctx, control.Capturer, c.id)
	if !taken {
		return err
	}
	defer db.Resign(ctx, control.Capturer, c.id)

	source := state.Config.Debezium
	record, err := replication.ReadRecord(ctx, db, state.Incarnation)
	if err != nil {
		return err
	}
	ends, err := c.listTopics(ctx, source)
	if err != nil {
		return err
	}

	// A new source is read from its end. A flush stands for all that its topics
	// have already, unless nothing has ever been cached.
	var gap invalidation.Reason
	if record.Offsets == nil || record.Offsets.Source != source {
		record.Offsets = offsetsAt(source, ends)
		if !state.NeverCached() {
			gap = invalidation.ReasonKafkaGap
		}
	}
	session, err := c.begin(ctx, state, record, gap)
	if err != nil {
		return err
	}

	// The offsets are saved after the flush, so that a crash between the two repeats it.
	start := replication.Record{Offsets: record.Offsets}
	if err := start.Save(ctx, db, state.Incarnation); err != nil {
		return err
	}
	return session.run(ctx, newTopics(session, record.Offsets).readAll)
}

func offsetsAt(source config.Debezium, ends map[kafka.Place]int64) *replication.DebeziumOffsets {
	offsets := &replication.DebeziumOffsets{Source: source, Next: map[string]int64{}}
	for place, end := range ends {
		offsets.Next[place.String()] = end
	}
	return offsets
}

// listTopics returns the end of each of the source's partitions that exists so far.
func (c *Capture) listTopics(ctx context.Context, source config.Debezium) (map[kafka.Place]int64, error) {
	ends, err := c.outlets.Bus.Ends(ctx, source.Topic, source.TopicPrefix)
	if source.Topic != "" && len(ends) > 1 {
		return ends, fmt.Errorf("topic %s has %d partitions, so Sync could overtake a change: "+
			"recreate it with one, or use debezium.topic_prefix", source.Topic, len(ends))
	}
	return ends, err
}
