package moves

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/flushlog"
	"github.com/stokercache/stoker/internal/store/postgres/hotkeys"
	"github.com/stokercache/stoker/internal/store/postgres/movequeue"
)

// rewarmInterval is short, since readers miss until the warm-up has passed them.
const rewarmInterval = 2 * leader.BusyInterval

// Rewarm is the duty that starts a warm-up of the families that have been flushed.
func (mv *Mover) Rewarm(ctx context.Context) (time.Duration, error) {
	cold, err := flushlog.Cold(ctx, mv.db.Conn)
	if err != nil || len(cold) == 0 {
		return rewarmInterval, err
	}
	open, err := movequeue.Open(ctx, mv.db.Conn)
	if err != nil {
		return 0, err
	}
	state, err := mv.states.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	cold = slices.DeleteFunc(cold, func(c warming.Cold) bool { return c.Need(state, open.Warms(c.Family)) == warming.Later })
	if len(cold) == 0 {
		return rewarmInterval, nil
	}

	if err := hotkeys.Restore(ctx, mv.db); err != nil {
		return 0, err
	}
	return rewarmInterval, mv.changer.Change(ctx, func(tx control.Conn, latest *deployment.State) error {
		if !latest.Same(state) {
			return nil
		}
		return launchRewarm(ctx, tx, state, cold)
	})
}

// launchRewarm starts one warm-up for those of the families that have any key to warm.
func launchRewarm(ctx context.Context, tx control.Conn, state *deployment.State, cold []warming.Cold) error {
	request := move.Request{Kind: move.Warm, Automatic: true}
	for _, c := range cold {
		worthwhile, err := hasKeysToWarm(ctx, tx, state, c)
		if err != nil {
			return err
		}
		if err := flushlog.Settle(ctx, tx, c, worthwhile && c.Rationed()); err != nil {
			return err
		}
		if worthwhile {
			request.Families = append(request.Families, c.Family)
			request.Flush = string(c.Reason)
		}
	}
	if len(request.Families) == 0 {
		return nil
	}

	record, err := movequeue.Enqueue(ctx, tx, request)
	if err != nil {
		return err
	}
	return Launch(ctx, tx, record, state, *state.Layout)
}

func hasKeysToWarm(ctx context.Context, tx control.Conn, state *deployment.State, cold warming.Cold) (bool, error) {
	if cold.Need(state, false) != warming.WarmUp {
		return false, nil
	}
	f := state.Config.Families.Named(cold.Family)
	if f.Hot != "" {
		return true, nil
	}
	return hotkeys.Any(ctx, tx, f.Pattern.Prefix())
}
