package home

import (
	"context"
	"errors"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/provenance"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

// leftoverInterval is how often the standbys are searched for a slot.
const leftoverInterval = 10 * time.Second

var errRival = errors.New("another database has taken this one's place on the shards")

// MayTakeOver reports whether the leader may repair the shards that another incarnation has marked. If that one
// still sends them heartbeats, it ends the present incarnation, which puts this database in doubt.
func (k *Keeper) MayTakeOver(ctx context.Context, state *deployment.State, reports health.Reports) (bool, error) {
	if provenance.Superseded(state, reports) {
		// A new incarnation makes every process look at its database again.
		return false, errors.Join(errRival, k.db.Disown(ctx, state.Incarnation), k.db.Reincarnate(ctx, state.Incarnation))
	}

	beats := provenance.Beats{}
	for n, report := range reports {
		if report.Incarnation != state.Incarnation && !report.OwnedByOther(state) && report.Watermark.LSN > 0 {
			beats[n] = report.Watermark
		}
	}
	if len(beats) == 0 {
		k.forgetSounds()
		return true, nil
	}

	switch k.hear(state, beats) {
	case provenance.Quiet:
		return true, nil
	case provenance.Beating, provenance.Lasting:
		return false, errors.Join(errRival, k.db.Reincarnate(ctx, state.Incarnation))
	default:
		return false, nil
	}
}

func (k *Keeper) forgetSounds() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.ear = provenance.Ear{}
}

// DropLeftoverSlots is the leader's duty that drops the slot on a former primary.
func (k *Keeper) DropLeftoverSlots(ctx context.Context) (time.Duration, error) {
	last, err := k.db.LastVouching(ctx)
	if err != nil {
		return 0, err
	}
	hosts, err := replication.DropLeftoverSlots(ctx, k.db, last.Began)
	if len(hosts) > 0 {
		k.log.Info("dropped the replication slot that was left on a former primary", "hosts", hosts)
	}
	return leftoverInterval, err
}
