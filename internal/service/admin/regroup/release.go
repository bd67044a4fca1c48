package regroup

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/together"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// releasePatience bounds the release by an apply, which goes on after its caller has gone.
const releasePatience = 5 * time.Second

// releaseOwn ends the withholding of an apply that is over. If that fails, the leader does it.
func (r *Regrouper) releaseOwn(ctx context.Context, own *deployment.Withholding) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releasePatience)
	defer cancel()
	if err := r.release(ctx, own); err != nil {
		r.Log.Warn("some plain keys may stay withheld until the leader releases them", "prefixes", own.Prefixes, "error", err)
	}
}

// release ends a withholding, unless it has ended already. The ring stays as it is.
func (r *Regrouper) release(ctx context.Context, withholding *deployment.Withholding) error {
	return r.Changer.Change(ctx, func(tx control.Conn, state *deployment.State) error {
		if !state.Withholding.Is(withholding) {
			return nil
		}
		next := state.With(*state.Layout)
		next.Withholding = nil
		_, err := tx.Publish(ctx, next)
		return err
	})
}

// Releaser is the duty that ends a withholding which has outlasted its limit.
// An apply that is only slow then finds that its search no longer counts.
type Releaser struct {
	*Regrouper
	timer together.Timer
}

// NewReleaser returns the duty for one spell as leader.
func (r *Regrouper) NewReleaser() *Releaser { return &Releaser{Regrouper: r} }

// Step looks at the present withholding.
func (r *Releaser) Step(ctx context.Context) (time.Duration, error) {
	withholding := r.States.Current().Withholding
	if !r.timer.Overdue(withholding, time.Now()) {
		return leader.PollInterval, nil
	}
	r.Log.Warn("releasing the plain keys that an unfinished apply has withheld", "prefixes", withholding.Prefixes)
	if err := r.release(ctx, withholding); err != nil {
		return 0, err
	}
	_, err := r.States.Refresh(ctx)
	return leader.PollInterval, err
}
