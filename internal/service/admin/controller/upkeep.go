package controller

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
)

const (
	walInterval   = 2 * time.Second
	pruneInterval = time.Minute
)

// relay sends the outbox to Kafka, in order and at least once.
func (c *Controller) relay(ctx context.Context) (time.Duration, error) {
	type row struct {
		ID           int64
		Shard, Event string
	}
	rows, err := control.Collect(ctx, c.db.Conn, pgx.RowToStructByPos[row], `
		SELECT id, shard_id, event FROM stoker.outbox WHERE sent_at IS NULL ORDER BY id LIMIT 100`)
	if len(rows) == 0 {
		return pollInterval, err
	}
	for _, r := range rows {
		if err := c.bus.WriteKeyed(ctx, kafka.Admin, kafka.Record{Key: []byte(r.Shard), Value: []byte(r.Event)}); err != nil {
			return 0, err
		}
		if _, err := c.db.Write(ctx, `UPDATE stoker.outbox SET sent_at = now() WHERE id = $1`, r.ID); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

// guardWAL gives up the slot before it can fill the database's disk. Capture
// makes a new one when it can, sees the gap and flushes.
func (c *Controller) guardWAL(ctx context.Context) (time.Duration, error) {
	slot, err := catalog.ReadSlot(ctx, c.db.Conn)
	c.gauges.walHeld.Set(float64(slot.RetainedBytes))
	if err == nil && slot.Exists && c.states.Current().Config.Debezium.On() {
		// Read afresh, or a slot that an apply has just made could go.
		if state, err := c.states.Refresh(ctx); err == nil && state.Config.Debezium.On() {
			return walInterval, catalog.DropSlot(ctx, c.db.Conn)
		}
	}
	if limit := c.states.Current().Config.MaxWALHeld; err == nil && slot.RetainedBytes > limit {
		c.log.Error("the replication slot holds more WAL than max_wal_held: dropping it; every family will be flushed", "bytes", slot.RetainedBytes, "limit", limit)
		err = catalog.DropSlot(ctx, c.db.Conn)
	}
	return walInterval, err
}

// pruning bounds Stoker's own tables.
type pruning struct {
	*Controller
	last time.Time
}

func (p *pruning) step(ctx context.Context) (time.Duration, error) {
	if time.Since(p.last) < pruneInterval {
		return pruneInterval - time.Since(p.last), nil
	}
	p.last = time.Now()
	_, err := p.db.Write(ctx, `
		WITH sent AS (DELETE FROM stoker.outbox WHERE sent_at < now() - interval '30 days'),
			changes AS (DELETE FROM stoker.changes WHERE at < now() - interval '1 year' OR id <= (SELECT max(id) - 1000000 FROM stoker.changes)),
			reports AS (DELETE FROM stoker.reports WHERE at NOT BETWEEN now() - interval '1 minute' AND now() + interval '1 minute')
		DELETE FROM stoker.moves WHERE finished_at < now() - interval '30 days'`)
	return pruneInterval, errors.Join(err, warmup.PruneJobs(ctx, p.db), hotkeys.Prune(ctx, p.db, p.states.Current().Config.Warmup.HotKeys))
}
