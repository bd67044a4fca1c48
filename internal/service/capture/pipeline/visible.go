package pipeline

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

const (
	// visibilityAlert is the wait after which a warning is logged.
	visibilityAlert = 5 * time.Second
	// longestPoll bounds the pause between two snapshots. It starts at nothing, since most waits are very short.
	longestPoll = 50 * time.Millisecond
)

// awaitVisible returns once other connections can see these commits (rule wait-until-visible).
// It has no time limit, since a clear that comes too early is a clear that is lost. It overwrites xids.
func (p *Parts) awaitVisible(ctx context.Context, xids ...uint32) error {
	if len(xids) == 0 {
		return nil
	}

	began := time.Now()
	alerted := false
	for {
		snapshot, err := replication.ReadSnapshot(ctx, p.DB.Conn)
		xids = snapshot.Invisible(xids)
		if err != nil || len(xids) == 0 {
			p.VisibilityWait.Set(0)
			return err
		}

		waited := time.Since(began)
		p.VisibilityWait.Set(waited.Seconds())
		if waited > visibilityAlert && !alerted {
			alerted = true
			p.Log.Warn("a commit is not visible yet, and invalidations wait behind it: is a synchronous standby down?",
				"xid", xids[0])
		}
		if !loop.Sleep(ctx, min(waited/4, longestPoll)) {
			return ctx.Err()
		}
	}
}
