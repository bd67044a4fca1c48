package capture

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// record is how far capture has come in this incarnation. It is zero if it has never run.
type record struct {
	lsn     uint64
	offsets *debeziumOffsets
	marked  time.Time // of the latest marker in Kafka
	shapes  catalog.Shapes
	started time.Time // of Postgres
}

func (c *Capture) readRecord(ctx context.Context, incarnation string) (r record, err error) {
	err = c.db.QueryRow(ctx, `
		SELECT coalesce(c.lsn - '0/0', 0)::bigint, c.offsets, coalesce(c.marked_at, 'epoch'), coalesce(c.shapes, '{}'), started
		FROM pg_postmaster_start_time() started LEFT JOIN stoker.capture c ON c.incarnation = $1`, incarnation).
		Scan(&r.lsn, &r.offsets, &r.marked, &r.shapes, &r.started)
	return r, err
}

func (r record) history() history {
	return history{started: r.started, lastMarker: r.marked, checked: r.marked.After(r.started)}
}

// save notes that nothing before r is missing from Kafka. Shapes are kept if r has none.
func (r record) save(ctx context.Context, db *control.DB, incarnation string) error {
	var shapes *catalog.Shapes
	if r.shapes != nil {
		shapes = &r.shapes
	}
	changed, err := db.Write(ctx, `
		INSERT INTO stoker.capture AS c (incarnation, lsn, marked_at, offsets, shapes)
		SELECT $1, '0/0'::pg_lsn + $2::bigint, $3, $4::text::jsonb, $5::text::jsonb WHERE $1 = stoker.incarnation()
		ON CONFLICT (only_row) DO UPDATE SET incarnation = $1, marked_at = greatest(c.marked_at, $3),
			lsn = CASE WHEN c.incarnation = $1 THEN greatest(c.lsn, excluded.lsn) ELSE excluded.lsn END,
			offsets = CASE WHEN $2 = 0 AND c.incarnation = $1 THEN coalesce(excluded.offsets, c.offsets) ELSE excluded.offsets END,
			shapes = coalesce(excluded.shapes, c.shapes)`, incarnation, r.lsn, r.marked, control.JSON(r.offsets), control.JSON(shapes))
	if err == nil && changed == 0 {
		err = errors.New("the database has begun another history")
	}
	return err
}

// RecordPosition notes that no change before lsn matters to the cache.
func RecordPosition(ctx context.Context, db *control.DB, incarnation string, lsn uint64) error {
	return record{lsn: lsn}.save(ctx, db, incarnation)
}
