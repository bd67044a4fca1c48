// Package regroup changes the prefixes that the ring keeps together, once it has shown that they have no keys.
// Package core/together has the steps, and the decisions.
//
// Read regroup.go first. search.go looks for keys, and release.go ends a withholding that no new ring has ended.
package regroup

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/together"
	"github.com/stokercache/stoker/internal/service/admin/leader"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// maxSearches bounds the searches of one Change. A move can void one with each of its three epochs.
const maxSearches = 4

var (
	errUnsettled = errors.New("the search no longer counts")
	errRestless  = config.Problems{{
		Message: "plain_keys.together cannot change, since the shards or the configuration kept changing " +
			"during the search for such keys: see `admin status`, and apply the file again",
	}}
)

// Regrouper is safe for concurrent use.
type Regrouper struct {
	Changer *leader.Changer
	States  *control.Watcher
	Fleet   *shards.Fleet
	Log     *slog.Logger
}

// Vetted is a configuration whose changing prefixes had no keys when Vet looked.
type Vetted struct {
	next *config.Config
	took time.Duration
}

// Vet refuses the prefixes of next as Change would, and changes nothing. So keys that are in use are never withheld.
// A refusal is a config.Problems.
func (r *Regrouper) Vet(ctx context.Context, next *config.Config) (Vetted, error) {
	state, err := r.States.Refresh(ctx)
	if err != nil {
		return Vetted{}, err
	}
	if err := together.Check(state, next); err != nil {
		return Vetted{}, err
	}
	began := time.Now()
	err = r.searchRing(ctx, state, together.Changing(state, next), together.LongestSearch)
	return Vetted{next: next, took: time.Since(began)}, err
}

// Change is leader.Changer.Change for a save that publishes the vetted prefixes. It runs save
// only while no key would get another position by that, and gives it a state that withholds no changing prefix.
func (r *Regrouper) Change(ctx context.Context, vetted Vetted, save func(control.Conn, *deployment.State) error) error {
	change := attempt{Regrouper: r, next: vetted.next, limit: together.WithholdingLimit(vetted.took), save: save}
	err := change.run(ctx)
	if change.withholding != nil {
		r.releaseOwn(ctx, change.withholding)
	}
	return err
}

// attempt is one Change.
type attempt struct {
	*Regrouper
	next  *config.Config
	limit time.Duration
	save  func(control.Conn, *deployment.State) error

	withholding *deployment.Withholding // nil unless one has been needed
	searched    *deployment.State       // the epoch of the last search that found no key
}

func (a *attempt) run(ctx context.Context) error {
	var deadline time.Time
	for searches := 0; ; searches++ {
		err := a.Changer.Change(ctx, func(tx control.Conn, state *deployment.State) error { return a.saveIfSettled(ctx, tx, state) })
		switch {
		case !errors.Is(err, errUnsettled):
			return err
		case searches == 0:
			deadline = time.Now().Add(a.limit)
		case searches == maxSearches || time.Now().After(deadline):
			return errRestless
		}

		state, err := a.withhold(ctx)
		if err != nil {
			return err
		}
		if err := a.searchRing(ctx, state, a.withholding.Prefixes, time.Until(deadline)); err != nil {
			return err
		}
		a.searched = state
	}
}

// saveIfSettled runs within a Change. It returns errUnsettled if a search must come first.
func (a *attempt) saveIfSettled(ctx context.Context, tx control.Conn, state *deployment.State) error {
	if err := together.Check(state, a.next); err != nil {
		return err
	}
	changing := together.Changing(state, a.next)
	if len(changing) == 0 {
		return a.save(tx, state)
	}
	if !state.Empty() {
		if err := a.checkSettled(ctx, tx, state, changing); err != nil {
			return err
		}
	}
	released := state.With(*state.Layout)
	released.Withholding = nil
	return a.save(tx, released)
}

// checkSettled returns errUnsettled unless the last search shows that the changing prefixes have no key in state.
func (a *attempt) checkSettled(ctx context.Context, tx control.Conn, state *deployment.State, changing []string) error {
	if a.searched == nil || a.searched.Incarnation != state.Incarnation || !slices.Equal(changing, a.withholding.Prefixes) {
		return errUnsettled
	}
	history, err := admindb.Since(ctx, tx, a.searched.Epoch, state)
	if err != nil {
		return err
	}
	if !together.Settled(history) {
		return errUnsettled
	}
	return nil
}

// withhold publishes an epoch that withholds the changing prefixes. It takes the place of any other withholding,
// whose apply then has to search again.
func (a *attempt) withhold(ctx context.Context) (published *deployment.State, _ error) {
	err := a.Changer.Change(ctx, func(tx control.Conn, state *deployment.State) (err error) {
		a.withholding = &deployment.Withholding{ID: rand.Text(), Prefixes: together.Changing(state, a.next), Limit: a.limit}
		next := state.With(*state.Layout)
		next.Withholding = a.withholding
		published, err = tx.Publish(ctx, next)
		return err
	})
	return published, err
}
