package replication

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Writer is the oldest open transaction that has written anything, in any database of the server.
// A slot retains all the WAL since it began, and a new slot waits for it to end.
type Writer struct {
	PID int // 0 if it has been prepared
	// Prepared is the name under which it has been prepared, or "".
	Prepared string
	// Seconds is its age, or 0 if this role may not see that.
	Seconds float64
}

// OldestWriter returns nil if no transaction that has written is open.
func OldestWriter(ctx context.Context, conn control.Conn) (*Writer, error) {
	found, err := control.Collect(ctx, conn, pgx.RowToStructByPos[Writer], `
		SELECT pid, gid, coalesce(extract(epoch FROM clock_timestamp() - began), 0)::float8 FROM (
			SELECT pid, '' AS gid, xact_start AS began, backend_xid AS xid FROM pg_stat_activity WHERE backend_xid IS NOT NULL
			UNION ALL SELECT 0, gid, prepared, transaction FROM pg_prepared_xacts) open
		ORDER BY age(xid) DESC LIMIT 1`)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

func (w Writer) String() string {
	name := fmt.Sprintf("the transaction of pid %d", w.PID)
	if w.PID == 0 {
		name = fmt.Sprintf("the prepared transaction %q", w.Prepared)
	}
	if w.Seconds == 0 {
		return name
	}
	return fmt.Sprintf("%s, open for %v", name, time.Duration(w.Seconds)*time.Second)
}

// Obstacle returns the Writer that may be the cause of a slot's trouble, or nil. A slot is in trouble
// while it cannot stream, and once it retains half of the WAL that it may.
func Obstacle(ctx context.Context, conn control.Conn, slot Slot, maxRetained int64) (*Writer, error) {
	if slot.Usable() && slot.RetainedBytes < maxRetained/2 {
		return nil, nil
	}
	return OldestWriter(ctx, conn)
}
