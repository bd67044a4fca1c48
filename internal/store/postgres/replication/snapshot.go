package replication

import (
	"context"

	"github.com/stokercache/stoker/internal/core/wal"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// ReadSnapshot returns which transactions a query that began now would see.
func ReadSnapshot(ctx context.Context, conn control.Conn) (wal.Snapshot, error) {
	var snapshot wal.Snapshot
	err := conn.QueryRow(ctx, `
		SELECT pg_snapshot_xmax(s)::text::bigint, ARRAY(SELECT pg_snapshot_xip(s)::text::bigint) FROM pg_current_snapshot() s`).
		Scan(&snapshot.XMax, &snapshot.Running)
	return snapshot, err
}
