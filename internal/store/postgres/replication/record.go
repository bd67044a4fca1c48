package replication

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

// Record is how far capture has come in one incarnation: the one row of stoker.capture.
type Record struct {
	// LSN is a position in the slot's stream. Each change before it is in Kafka, or has been settled on the direct route.
	LSN uint64
	// Offsets stands in for LSN when changes come from Debezium.
	Offsets *DebeziumOffsets
	// LastBarrier is the time of the latest barrier that was sent.
	LastBarrier time.Time
	// Shapes has the tables as they were when capture last looked for DDL.
	Shapes publication.Shapes
	// ServerStarted is when Postgres did. It is read along with the record, and is not saved.
	ServerStarted time.Time
}

// DebeziumOffsets is where to go on reading Debezium's topics. It is kept in Postgres, and not
// by a consumer group, so that one process reads all partitions.
type DebeziumOffsets struct {
	Source config.Debezium  `json:"source"`
	Next   map[string]int64 `json:"next"` // by topic and partition, as kafka.Place spells them
}

// ReadRecord returns the record of an incarnation. It has no position if capture has never run in that one.
func ReadRecord(ctx context.Context, db *control.DB, incarnation string) (Record, error) {
	var record Record
	err := db.QueryRow(ctx, `
		SELECT coalesce(c.lsn - '0/0', 0)::bigint, c.offsets, coalesce(c.marked_at, 'epoch'), coalesce(c.shapes, '{}'), started
		FROM pg_postmaster_start_time() started LEFT JOIN stoker.capture c ON c.incarnation = $1`, incarnation).
		Scan(&record.LSN, &record.Offsets, &record.LastBarrier, &record.Shapes, &record.ServerStarted)
	return record, err
}

// Save merges r into the stored record, and fails if the incarnation has ended. Within an incarnation the
// position and the time never go back, and fields that r leaves empty are kept. The exception is that
// a position in the slot drops Debezium's offsets.
func (r Record) Save(ctx context.Context, db *control.DB, incarnation string) error {
	var shapes *publication.Shapes
	if r.Shapes != nil {
		shapes = &r.Shapes
	}

	changed, err := db.Write(ctx, `
		INSERT INTO stoker.capture AS c (incarnation, lsn, marked_at, offsets, shapes)
		SELECT $1, '0/0'::pg_lsn + $2::bigint, $3, $4::text::jsonb, $5::text::jsonb WHERE $1 = stoker.incarnation()
		ON CONFLICT (only_row) DO UPDATE SET incarnation = $1, marked_at = greatest(c.marked_at, $3),
			lsn = CASE WHEN c.incarnation = $1 THEN greatest(c.lsn, excluded.lsn) ELSE excluded.lsn END,
			offsets = CASE WHEN $2 = 0 AND c.incarnation = $1 THEN coalesce(excluded.offsets, c.offsets) ELSE excluded.offsets END,
			shapes = coalesce(excluded.shapes, c.shapes)`,
		incarnation, r.LSN, r.LastBarrier, control.JSON(r.Offsets), control.JSON(shapes))
	if err != nil {
		return err
	}
	if changed == 0 {
		return errors.New("the database has begun another history")
	}
	return nil
}

// RecordPosition records that no change before lsn matters to the cache, so that a slot at lsn is no gap.
func RecordPosition(ctx context.Context, db *control.DB, incarnation string, lsn uint64) error {
	return Record{LSN: lsn}.Save(ctx, db, incarnation)
}
