package capture

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
)

const visibilityAlert = 5 * time.Second

// snapshot is what pg_current_snapshot says of committed transactions.
type snapshot struct {
	xmax    int64
	running []int64
}

// shows reports whether the committed transaction xid is visible. pgoutput's ids
// have 32 bits and wrap round, so they are compared as Postgres compares them.
func (s snapshot) shows(xid uint32) bool {
	return int32(xid-uint32(s.xmax)) < 0 && !slices.ContainsFunc(s.running, func(r int64) bool { return uint32(r) == xid })
}

// awaitVisible returns once other connections can see these commits, and never gives up.
//
// Postgres streams a commit first, and shows it only when any synchronous standby
// has answered. Without the wait: the key is cleared; a reader leases it, still
// reads the old row and stores it; the commit becomes visible; nothing follows.
func (c *Capture) awaitVisible(ctx context.Context, xids ...uint32) error {
	began, alerted := time.Now(), false
	for len(xids) > 0 {
		var s snapshot
		err := c.db.QueryRow(ctx, `
			SELECT pg_snapshot_xmax(s)::text::bigint, ARRAY(SELECT pg_snapshot_xip(s)::text::bigint) FROM pg_current_snapshot() s`).
			Scan(&s.xmax, &s.running)
		if xids = slices.DeleteFunc(xids, s.shows); err != nil || len(xids) == 0 {
			c.invisibleFor.Set(0)
			return err
		}
		waited := time.Since(began)
		c.invisibleFor.Set(waited.Seconds())
		if waited > visibilityAlert && !alerted {
			alerted = true
			c.log.Warn("a commit is not visible yet, and invalidations wait behind it: is a synchronous standby down?", "xid", xids[0])
		}
		if !loop.Sleep(ctx, min(waited/4, 50*time.Millisecond)) {
			return ctx.Err()
		}
	}
	return nil
}
