package capture

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

var errRewound = errors.New("the database has been restored to an earlier point: every shard will be emptied")

// history tells a restart of Postgres from a restore of its files, which keeps the
// timeline. After a restore, the shards have a marker from before this start of
// Postgres that is later than any in its WAL.
type history struct {
	started    time.Time // of Postgres
	lastMarker time.Time
	checked    bool
}

// checkHistory runs before each marker is passed on. Sync accepts no marker from
// before the start of Postgres, so none succeeds until this check has.
func (d *collector) checkHistory(ctx context.Context, marker time.Time) error {
	h := &d.history
	if marker.Before(h.started) && marker.After(h.lastMarker) {
		h.lastMarker = marker
	}
	if h.checked || marker.Before(h.started) {
		return nil
	}
	var (
		calls            errgroup.Group
		witness, rewound atomic.Bool
	)
	state := d.states.Current()
	for _, n := range state.Nodes() {
		calls.Go(func() error {
			r, err := d.fleet.Inspect(ctx, state.Layout, n)
			if t := r.Watermark.Time; r.Incarnation == state.Incarnation && r.Watermark.LSN > 0 {
				witness.Store(true)
				rewound.CompareAndSwap(false, t.After(h.lastMarker) && t.Before(h.started))
			}
			return err
		})
	}
	switch err := calls.Wait(); {
	case rewound.Load():
		return errors.Join(errRewound, d.db.Reincarnate(ctx, state.Incarnation))
	case err != nil && !witness.Load():
		return fmt.Errorf("no shard can tell whether Postgres has been restored: %w", err)
	}
	h.checked = true
	return nil
}
